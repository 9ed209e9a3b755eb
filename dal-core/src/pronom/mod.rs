//! Telling a file's format by the signatures of PRONOM, in the form that DROID publishes them.
//!
//! A binary signature is sequences of bytes at stated distances from a file's ends. A container
//! signature is the same for members of a zip or an OLE2 file.

mod binary;
mod container;
mod document;
mod members;
mod pattern;
mod sample;
mod sequence;
mod syntax;
#[cfg(test)]
mod tests;
mod verdict;

pub(crate) use document::{Document, MAX_BYTES};
pub(crate) use verdict::Signatures;
