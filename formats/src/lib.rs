//! The bytes of other tools' files. Opening and naming the files is the caller's business.

pub mod champsim;
pub mod simpoint;
