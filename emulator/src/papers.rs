//! The papers of this build. Each has one line in each list that it adds to.

use simulator::Catalogue;

#[rustfmt::skip]
pub const DESIGNS: Catalogue = Catalogue(&[
    unit::DESIGN,
    nextgen::DESIGN,
    llama::DESIGN,
    mallacc::DESIGN,
]);

#[cfg(feature = "studies")]
#[rustfmt::skip]
pub const PAPERS: study::Papers = study::Papers { designs: DESIGNS, chapters: &[
    &unit::studies::Memento,
    &nextgen::studies::NextGen,
    &llama::studies::Llama,
    &mallacc::studies::Mallacc,
] };

#[cfg(feature = "studies")]
#[rustfmt::skip]
pub const VERBS: &[study::Verb] = &[
    unit::studies::VERB,
    llama::studies::VERB,
    desiccant::VERB,
];
