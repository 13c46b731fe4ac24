//! What releases 0.1 and 0.2 offered and nothing here uses any more.

use std::io::Write;

use crate::{FragmentError, FragmentHeader, FragmentWriter};

impl<W: Write> FragmentWriter<W> {
    /// As [`Self::finish_file`], for format 1 alone, which needs no seek.
    #[deprecated(note = "use `finish_file`, which writes every format")]
    #[doc(hidden)]
    pub fn finish(self, header: &FragmentHeader) -> Result<W, FragmentError> {
        if header.manifest.format() != 1 {
            return Err(FragmentError::WrongContent("its manifest has attributes"));
        }
        self.append_header(header)
    }
}

#[cfg(test)]
#[allow(deprecated)]
mod tests {
    use std::io::Cursor;
    use std::sync::Arc;

    use planaria_scheme::{Design, Params};

    use super::*;
    use crate::{Attributes, Code, FragmentIndex, Held, ManifestBuilder, ObjectId};

    #[test]
    fn finish_writes_format_1_as_finish_file_does_and_refuses_format_2() {
        let params = Params::new(4, 2, 3).unwrap();
        let design = Design::new("d-mbr".parse().unwrap(), params, 3, None).unwrap();
        let (code, id) = (
            Code::new(design, None).unwrap(),
            ObjectId::from_bytes([1; 16]),
        );
        let index = FragmentIndex::new(0);
        let writer = || FragmentWriter::new(Cursor::new(Vec::new()), &code, id, index).unwrap();
        let header = |attributes| {
            let manifest = ManifestBuilder::new(&code, id).finish_with("a", 1, vec![], attributes);
            FragmentHeader {
                manifest: Arc::new(manifest.unwrap()),
                held: Held::original(index),
            }
        };
        let mut attributes = Attributes::default();
        let plain = header(attributes.clone());
        let file = writer().finish(&plain).unwrap();
        assert_eq!(file, writer().finish_file(&plain).unwrap());
        attributes.insert(1, vec![1]);
        assert!(writer().finish(&header(attributes)).is_err());
    }
}
