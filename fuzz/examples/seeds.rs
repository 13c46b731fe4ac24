//! Fills the folder that it is given with real inputs for each target to start from.

#[path = "../../wire/tests/messages/samples.rs"]
mod samples;

use std::path::Path;
use std::{env, fs, io};

const TRACES: [&str; 8] = [
    "time,event,node\n0,add,a\n0,add,b\n60000,remove,a\n60000,add,c\n90500,remove,c\n",
    "# hosts\r\nHost;Action;When\r\n\"a b\";join;2024-03-01 12:30\r\n\"a b\";leave;2024-03-02\r\n",
    "2024-03-01T12:30:00.5Z add a\n2024-03-01T14:30:00+01:00 remove a\n",
    "\u{feff}0.5\tADD\té\n1e3\tremove\tÉ\n",
    "node,start,end\na,14 Mar 2024,6/21/2024 1:54 PM\nb,2024/03/14,\n",
    "host,date down,date up\na,45365.5,45366\na,45365.75,45367\n",
    r#"[{"node": "a", "t": 1, "event": "fault_start"}, {"node": "a", "t": 2, "event": "up"}]"#,
    "a 2 0 60 90 120\nb 1 0 120\n",
];

fn main() -> io::Result<()> {
    let corpus = env::args_os().nth(1);
    let corpus = corpus.ok_or_else(|| io::Error::other("usage: seeds FOLDER"))?;
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut fragments = Vec::new();
    for folder in fs::read_dir(root.join("../coding/tests/fixtures"))? {
        for file in fs::read_dir(folder?.path()).into_iter().flatten() {
            fragments.push(fs::read(file?.path())?);
        }
    }
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let traces = [TRACES.map(Vec::from), TRACES.map(utf16)].concat();
    let seeds = [
        ("fragment", fragments),
        ("message", samples::frames()),
        ("trace", traces),
    ];
    for (target, inputs) in seeds {
        let folder = Path::new(&corpus).join(target);
        fs::create_dir_all(&folder)?;
        for (number, input) in inputs.iter().enumerate() {
            fs::write(folder.join(format!("seed-{number}")), input)?;
        }
    }
    Ok(())
}
