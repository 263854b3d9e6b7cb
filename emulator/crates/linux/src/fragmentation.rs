//! Fragmentation as a ratio of two sums, which a region can subtract and a report can add up.

use serde::ser::{Serialize, SerializeMap, Serializer};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

const SHARE: &str = "fragmentation";
const UNUSED: &str = "fragmentation_unused";
const WEIGHT: &str = "fragmentation_weight";

/// Just after each allocation, the room that a heap holds is added to `weight`, and the part of it
/// that no object uses to `unused`. So a nearly empty heap counts for little.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
pub struct Fragmentation {
    #[serde(rename = "fragmentation_unused", deserialize_with = "number")]
    pub unused: f64,
    #[serde(rename = "fragmentation_weight", deserialize_with = "number")]
    pub weight: f64,
}

/// JSON has null for what is not a number.
fn number<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
    Ok(Option::deserialize(deserializer)?.unwrap_or(f64::NAN))
}

impl Fragmentation {
    /// That of a run which has not followed all objects.
    pub const UNKNOWN: Self = Self { unused: f64::NAN, weight: f64::NAN };

    pub fn is_known(self) -> bool {
        !self.weight.is_nan()
    }

    /// Reads the object in the statistics that has the two sums.
    fn of(object: &Value) -> Option<Self> {
        Some(Self { unused: object[UNUSED].as_f64()?, weight: object[WEIGHT].as_f64()? })
    }

    /// None if nothing was allocated, or if it is unknown.
    pub fn share(self) -> Option<f64> {
        (self.weight > 0.0).then(|| (self.unused / self.weight).clamp(0.0, 1.0))
    }

    /// Brings the share in an object of the statistics into line with its sums, if it has them.
    pub fn refresh(object: &mut Value) {
        if let Some(sums) = Self::of(object) {
            object[SHARE] = sums.share().unwrap_or(0.0).into();
        }
    }
}

impl std::iter::Sum for Fragmentation {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |sum, part| Self {
            unused: sum.unused + part.unused,
            weight: sum.weight + part.weight,
        })
    }
}

impl Serialize for Fragmentation {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(Some(3))?;
        map.serialize_entry(SHARE, &self.is_known().then(|| self.share().unwrap_or(0.0)))?;
        map.serialize_entry(UNUSED, &self.unused)?;
        map.serialize_entry(WEIGHT, &self.weight)?;
        map.end()
    }
}
