//! The flags for nodes that come back.

use planaria_model::units;

#[derive(clap::Args, Clone, Copy, Debug)]
#[command(about = None, long_about = None)]
pub(crate) struct ReturnFlags {
    /// A node that the trace adds again keeps its data
    #[arg(long, requires = "trace")]
    pub returns: bool,
    /// How long a node may be away before its fragments stop counting [default: 0]
    #[arg(long, value_name = "DURATION", value_parser = units::parse_duration)]
    #[arg(allow_hyphen_values = true)]
    pub grace: Option<f64>,
}
