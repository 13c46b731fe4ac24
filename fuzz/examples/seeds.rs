//! Fills the folder that it is given with real inputs for each target to start from.

#[path = "../../wire/tests/messages/samples.rs"]
mod samples;

use std::path::Path;
use std::{env, fs, io};

use planaria_coding::ObjectId;
use planaria_protocol::Label;
use planaria_protocol::internal::{DeletionNote, Member, MemberSet, NoteFile, PackBuilder};

const TRACES: [&str; 16] = [
    "time,event,node\n0,add,a\n0,add,b\n60000,remove,a\n60000,add,c\n90500,remove,c\n",
    "# hosts\r\nHost;Action;When\r\n\"a b\";join;2024-03-01 12:30\r\n\"a b\";leave;2024-03-02\r\n",
    "2024-03-01T12:30:00.5Z add a\n2024-03-01T14:30:00+01:00 remove a\n",
    "\u{feff}0.5\tADD\té\n1e3\tremove\tÉ\n",
    "node,start,end\na,14 Mar 2024,6/21/2024 1:54 PM\nb,2024/03/14,\n",
    "host,date down,date up\na,45365.5,45366\na,45365.75,45367\n",
    r#"[{"node": "a", "t": 1, "event": "fault_start"}, {"node": "a", "t": 2, "event": "up"}]"#,
    "a 2 0 60 90 120\nb 1 0 120\n",
    "rack,node,start date,start time,end\n,,yyyy-mm-dd,hh:mm,UTC\n1,a,2024-03-01,12:30,2024-03-02\n",
    "node;start;end\n-;s;s\na;0;1.234.567,5\na;1.500;90\nb;7;\n",
    "id,time,lat,lon\na,2024-03-01T12:30:00Z,1.5,2\na,2024-03-01T12:35:00Z,1.5,2.1\nb,2024-03-01T12:40:00Z,0,0\n",
    r#"[{"car": 1, "t": 0, "x_km": 0, "y": 2}, {"car": 1, "t": 90000, "x_km": 3, "y": 2}]"#,
    "0 20 0 900 0 9\n0 a 0 0\n0 b 5 9\n10 a 900 0\n20 b 6 9\n",
    "$node_(0) set X_ 1\n$node_(0) set Y_ 2\n$ns_ at 1.5 \"$node_(0) setdest 900 40 9\"\n$god_ set-dist 0 1 2\n",
    "$node_(0) set X_ 1\n$node_(0) set Y_ 2\n$ns_ at 1 \"$node_(0) setdest 1 2 0\"\n$ns_ at 9 \"$node_(0) setdest 900 2 9\"\n",
    r#"<?xml version="1.0"?><!-- <fcd-output.geo value="true"/> --><fcd-export>
    <timestep time="0.00"><vehicle id="a" x="2" y="1.5"/><person id="a" x="2" y="1.5"/></timestep>
    <timestep time="00:01:00"><vehicle id="a" x="2.1" y="1.5"/></timestep></fcd-export>"#,
];

/// An index as the target `pack` takes one, a note, and a file of notes.
fn packs() -> Vec<Vec<u8>> {
    let (id, mut builder) = (ObjectId::from_bytes([7; 16]), PackBuilder::default());
    for etag in [None, Some("0f".repeat(16)), Some("other-1".into())] {
        let mut label = Label::new("box/name".into());
        label.details.etag = etag;
        label.details.headers = vec![("content-type".into(), b"text/plain".into())];
        assert!(builder.push(&Member::new(id, 1 << 50, label, b"content")));
    }
    let (_, pack, stored) = builder.finish();
    let counts = postcard::to_stdvec(&(pack.index_offset, pack.members)).expect("it is plain data");
    let [deleted, aside] = [[1, 70], [2, 3]].map(MemberSet::from_iter);
    let note = DeletionNote::sign(id, &deleted, &aside, &[7; 32]);
    let file = [NoteFile::start(), NoteFile::record(1, id, &note)].concat();
    vec![[counts, stored].concat(), note.as_bytes().into(), file]
}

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
        ("pack", packs()),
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
