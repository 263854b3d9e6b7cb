//! Fragmentation as a ratio of two sums, which a region can subtract and a report can add up.

use serde::Deserialize;
use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::Value;

const SHARE: &str = "fragmentation";
const UNUSED: &str = "fragmentation_unused";
const WEIGHT: &str = "fragmentation_weight";

/// Just after each allocation, the room that a heap holds is added to `weight`, and the part of it
/// that no object uses to `unused`. So a nearly empty heap counts for little.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
pub struct Fragmentation {
    #[serde(rename = "fragmentation_unused")]
    pub unused: f64,
    #[serde(rename = "fragmentation_weight")]
    pub weight: f64,
}

impl Fragmentation {
    /// Reads the object in the statistics that has the two sums.
    fn of(object: &Value) -> Option<Self> {
        Some(Self { unused: object[UNUSED].as_f64()?, weight: object[WEIGHT].as_f64()? })
    }

    /// None if nothing was allocated.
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
        map.serialize_entry(SHARE, &self.share().unwrap_or(0.0))?;
        map.serialize_entry(UNUSED, &self.unused)?;
        map.serialize_entry(WEIGHT, &self.weight)?;
        map.end()
    }
}
