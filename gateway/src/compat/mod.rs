//! Released items that have moved or been replaced. Nothing outside this module uses them.

#![allow(deprecated)]

mod decisions;
pub(crate) mod s3;

pub use decisions::{Decisions, Lease};
pub use planaria_protocol::{
    BadOptions, Condition, Decryptor, GivenRates, Index, Label, LabelError, Listing, Mixing, Name,
    Options, Page, Part, PutError, Source, Space, ThresholdOptions as Policy, Upload, UploadId,
    UploadRole as Role, Versions, is_bucket_name,
};
