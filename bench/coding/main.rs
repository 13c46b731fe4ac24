//! Prints the codes beside their peers. docs/performance.md says what each row times.

mod clay;
mod isal;
mod machine;
mod measure;
mod peers;
mod reed_solomon;
mod sample;
mod scaling;
mod setup;
mod structure;
mod table;

use anyhow::Result;

use crate::table::Table;

fn main() -> Result<()> {
    // Cargo passes this flag to every benchmark.
    let arguments = std::env::args().skip(1).filter(|word| word != "--bench");
    let arguments: Vec<_> = arguments.collect();
    if let [flag, scheme, bytes] = &arguments[..]
        && flag == scaling::STREAM_FLAG
    {
        return scaling::stream(scheme.parse()?, bytes.parse()?);
    }
    peers::introduce()?;
    let mut table = Table::new(arguments);
    reed_solomon::rows(&mut table)?;
    clay::rows(&mut table)?;
    structure::rows(&mut table)?;
    scaling::rows(&mut table)?;
    setup::rows(&mut table)?;
    table.finish()
}
