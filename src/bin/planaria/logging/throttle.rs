//! Keeping the log short when one event, such as a node's death, touches every object.

use std::collections::HashMap;
use std::fmt;
use std::sync::LazyLock;
use std::time::Duration;

use parking_lot::Mutex;
use tracing::callsite::Identifier;
use tracing::field::Field;
use tracing::{Event, Level, Metadata, Subscriber, error, info, warn};
use tracing_subscriber::layer::{Context, Layer};

/// So many lines of one kind are logged. Further ones are only counted, until a period has none.
const LINES_OF_A_KIND: usize = 10;
/// Each kind's count is logged this often.
const PERIOD: Duration = Duration::from_secs(10);
/// A line with one of these fields is about one object or one version.
const OBJECT_FIELDS: [&str; 2] = ["object", "id"];
/// These modules log a line for each file, put or class of objects without such a field.
const OBJECT_MODULES: [&str; 3] = [
    "planaria_node::store",
    "planaria_gateway::write",
    "planaria_controller::machine::state::thresholds",
];

/// A kind is a place in the code, so there are only so many.
static KINDS: LazyLock<Mutex<HashMap<Identifier, Kind>>> = LazyLock::new(Mutex::default);

struct Kind {
    level: Level,
    logged: usize,
    left_out: u64,
    /// The message of the first line that was left out.
    example: String,
}

/// Leaves out the lines about objects that come too fast, and logs their number instead.
pub(super) struct Throttle {
    is_on: bool,
}

impl Throttle {
    /// If it is not `wanted`, or has no thread to log the counts, it lets every line through.
    pub(super) fn start(wanted: bool) -> Self {
        let count = || {
            loop {
                std::thread::sleep(PERIOD);
                end_period();
            }
        };
        let is_on = wanted && std::thread::Builder::new().spawn(count).is_ok();
        Self { is_on }
    }
}

impl<S: Subscriber> Layer<S> for Throttle {
    fn event_enabled(&self, event: &Event<'_>, _: Context<'_, S>) -> bool {
        let line = event.metadata();
        if !self.is_on || !is_about_an_object(line) {
            return true;
        }
        let mut kinds = KINDS.lock();
        let kind = kinds.entry(line.callsite()).or_insert_with(|| Kind {
            level: *line.level(),
            logged: 0,
            left_out: 0,
            example: String::new(),
        });
        if kind.logged < LINES_OF_A_KIND {
            kind.logged += 1;
            return true;
        }
        if kind.left_out == 0 {
            event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
                if field.name() == "message" {
                    kind.example = format!("{value:?}");
                }
            });
        }
        kind.left_out += 1;
        false
    }
}

fn is_about_an_object(line: &Metadata<'_>) -> bool {
    let has_field = |name| line.fields().field(name).is_some();
    let is_from = |module| line.target().starts_with(module);
    OBJECT_FIELDS.iter().any(has_field) || OBJECT_MODULES.into_iter().any(is_from)
}

/// Logs how many lines of each kind have been left out since the last call.
pub(super) fn end_period() {
    let mut counts = Vec::new();
    KINDS.lock().retain(|_, kind| {
        let count = std::mem::take(&mut kind.left_out);
        if count > 0 {
            counts.push((kind.level, count, std::mem::take(&mut kind.example)));
        }
        count > 0
    });
    for (level, count, example) in counts {
        let text =
            format!("{count} more like this: {example} (PLANARIA_LOG=planaria=debug logs each)");
        match level {
            Level::ERROR => error!("{text}"),
            Level::WARN => warn!("{text}"),
            _ => info!("{text}"),
        }
    }
}
