//! `planaria predict`: the model's figures for one (n, k, d).

use anyhow::Result;
use planaria_model::{predict, units};

use crate::exit::bad_arguments;
use crate::flags::{Defaults, SharedFlags};
use crate::output::{self, Format};

#[derive(clap::Args, Debug)]
pub(crate) struct Args {
    #[command(flatten)]
    shared: SharedFlags,
    /// The object's size, which --link needs
    #[arg(long, value_parser = units::parse_size, default_value = "4MiB")]
    size: u64,
    #[command(flatten)]
    format: Format,
}

#[derive(serde::Serialize)]
struct Row {
    scheme: planaria_scheme::Scheme,
    tau: usize,
    rate: f64,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let mut rows = Vec::new();
    for conditions in args.shared.sweep(args.size)? {
        for design in args.shared.designs(&Defaults::PAPER, &conditions)? {
            rows.push(Row {
                scheme: design.scheme(),
                tau: design.tau(),
                rate: predict(design, &conditions).map_err(bad_arguments)?.rate,
            });
        }
    }
    let document = serde_json::json!({ "rows": rows });
    args.format.print(&document, &rows, || {
        let cells = |row: &Row| {
            let rate = units::format_number(row.rate, 4);
            vec![row.scheme.to_string(), row.tau.to_string(), rate]
        };
        output::table(&["scheme", "τ", "rate\nfiles/s"], rows.iter().map(cells))
    })
}
