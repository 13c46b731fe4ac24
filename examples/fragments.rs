//! Encodes a file, loses a fragment, mends it and decodes the file, showing each event.

use planaria::{DecodeOptions, EncodeOptions, MendOptions, Monitor};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let monitor = Monitor::new(|event| eprintln!("{event:?}"));
    let mut encoding = EncodeOptions::default();
    (encoding.file, encoding.out) = (file!().into(), folder.path().into());
    planaria::encode(&encoding, &monitor)?;

    std::fs::remove_file(folder.path().join("003.frag"))?;
    let mut mending = MendOptions::default();
    mending.folder.dir = encoding.out;
    println!("{:?}", planaria::mend(&mending, &monitor)?);

    let mut decoding = DecodeOptions::default();
    (decoding.folder, decoding.out) = (mending.folder, folder.path().join("copy"));
    println!("{:?}", planaria::decode(&decoding, &monitor)?);
    Ok(())
}
