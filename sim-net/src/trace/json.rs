//! Traces as JSON: an array of records, alone or within an object, or a record on each line.

use std::collections::BTreeMap;

use serde_json::value::RawValue;
use serde_json::{Deserializer, Value};

use super::error::TraceError;
use super::layout::{Layout, SAMPLE_ROWS, Wanted};
use super::row::{Record, Shape};
use super::table::Table;

/// The most keys that are taken for headings.
const MAX_KEYS: usize = 256;
const MAX_RECORD_BYTES: usize = 1 << 20;

/// Whether the text opens as JSON does. A title in brackets does not.
pub(super) fn is_json(text: &str) -> bool {
    let start = String::from_iter(text.chars().filter(|c| !c.is_whitespace()).take(2));
    let first_line = text.trim_start().lines().next().unwrap_or_default();
    ["{\"", "[{", "[[", "[]", "{}"].contains(&start.as_str())
        || start.starts_with('[') && serde_json::from_str::<&RawValue>(first_line).is_ok()
}

pub(super) fn read(text: &str, wanted: Wanted) -> Result<Table<'static>, TraceError> {
    let records = records(text)?;
    let first_line = records.first().ok_or(TraceError::Empty)?.0;
    let sample = records.iter().take(SAMPLE_ROWS).map(fields);
    let sample = sample.collect::<Result<Vec<_>, _>>()?;
    let mut keys: Vec<&str> = Vec::new();
    for (key, _) in sample.iter().flatten() {
        if keys.len() < MAX_KEYS && !keys.contains(&key.as_str()) {
            keys.push(key);
        }
    }
    let rows = Vec::from_iter(sample.iter().map(|fields| values(fields, &keys)));
    // Records that are arrays have no keys, and are read in the order of a file with no header.
    let is_array = records[0].1.get().starts_with('[');
    let headings = if is_array { &[][..] } else { &keys };
    let in_order = (is_array && wanted.asked.is_none() && !wanted.positions)
        .then(|| Layout::new(Shape::Events, &[2, 0, 1]));
    let layout = Layout::of(headings, &rows, wanted).or(in_order);
    let layout = layout.ok_or_else(|| TraceError::columns(first_line, &keys, wanted))?;

    let rows = records
        .iter()
        .filter_map(|it| fields(it).ok())
        .map(|fields| Vec::from_iter(values(&fields, &keys).into_iter().map(str::to_owned)));
    layout.check_rivals((first_line, headings), rows)?;

    let mut table = Table::new(&layout, first_line, headings);
    for record @ &(line, _) in &records {
        let fields = layout.pick(&values(&fields(record)?, &keys));
        table.records.push(Record { line, fields });
    }
    Ok(table)
}

/// Each record with the line on which it starts.
fn records(text: &str) -> Result<Vec<(usize, &RawValue)>, TraceError> {
    let values: Result<Vec<&RawValue>, _> = Deserializer::from_str(text).into_iter().collect();
    let mut values = values.map_err(|error| not_json(error.line(), &error))?;
    if let [only] = values[..] {
        let members: BTreeMap<String, &RawValue> =
            serde_json::from_str(only.get()).unwrap_or_default();
        let lists = members
            .into_values()
            .chain([only])
            .filter_map(list_of_records);
        values = lists.max_by_key(Vec::len).unwrap_or(values);
    }
    let (mut line, mut counted) = (1, 0);
    let with_line = |value| {
        let offset = RawValue::get(value).as_ptr().addr() - text.as_ptr().addr();
        line += text[counted..offset].matches('\n').count();
        counted = offset;
        (line, value)
    };
    Ok(values.into_iter().map(with_line).collect())
}

fn list_of_records(value: &RawValue) -> Option<Vec<&RawValue>> {
    let items: Vec<&RawValue> = serde_json::from_str(value.get()).ok()?;
    let is_record = |item: &&RawValue| item.get().starts_with(['{', '[']);
    items.iter().all(is_record).then_some(items)
}

fn not_json(line: usize, error: &serde_json::Error) -> TraceError {
    let problem = format!("it is not JSON ({error}): correct it, or save the trace as CSV");
    TraceError::at(line, problem)
}

/// A record's values as text, by key. Those of a nested object have keys such as `host.id`.
fn fields(&(line, record): &(usize, &RawValue)) -> Result<Vec<(String, String)>, TraceError> {
    if record.get().len() > MAX_RECORD_BYTES {
        let problem = "a record has more than 1 MiB: make the file a list of flat records";
        return Err(TraceError::at(line, problem));
    }
    let record = serde_json::from_str(record.get()).map_err(|error| not_json(line, &error))?;
    let (mut fields, mut nested) = (Vec::new(), Vec::new());
    for (key, value) in members(record) {
        match value {
            Value::Object(_) => {
                let inner = members(value).into_iter();
                nested.extend(inner.map(|(inner, it)| (format!("{key:.64}.{inner}"), text_of(it))));
            }
            _ => fields.push((key, text_of(value))),
        }
    }
    fields.append(&mut nested);
    Ok(fields)
}

fn members(value: Value) -> Vec<(String, Value)> {
    match value {
        Value::Object(members) => members.into_iter().collect(),
        Value::Array(items) => (1..).map(|at: usize| at.to_string()).zip(items).collect(),
        _ => Vec::new(),
    }
}

fn text_of(value: Value) -> String {
    match value {
        Value::String(text) => text.trim().into(),
        Value::Null => String::new(),
        other => other.to_string(),
    }
}

/// A record as a row under the headings `keys`.
fn values<'a>(fields: &'a [(String, String)], keys: &[&str]) -> Vec<&'a str> {
    let value = |key: &&str| {
        let field = fields.iter().find(|(name, _)| name == key);
        field.map_or("", |(_, value)| value)
    };
    keys.iter().map(value).collect()
}
