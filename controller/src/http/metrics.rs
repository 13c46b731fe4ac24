//! `GET /metrics`, for Prometheus. It needs no token, and so shows no name.

use std::collections::BTreeSet;
use std::fmt;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use planaria_gateway::http::Refusal;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;

use crate::{Handle, NodeState, NodeStatus, ObjectState, Status};

const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(super) async fn scrape(State(handle): State<Handle>) -> Result<Response, Refusal> {
    page(Metrics(Some(handle.summary().await?)))
}

/// A standby says only that it is one, so that a sum over all controllers counts nothing twice.
pub(crate) fn standby_metrics() -> Result<Response, Refusal> {
    page(Metrics(None))
}

fn page(metrics: Metrics) -> Result<Response, Refusal> {
    let mut registry = Registry::with_prefix("planaria");
    registry.register_collector(Box::new(metrics));
    let mut page = String::new();
    text::encode(&mut page, &registry)
        .map_err(|error| Refusal(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    Ok(([(header::CONTENT_TYPE, CONTENT_TYPE)], page).into_response())
}

/// The metrics are the status in another form, so the two cannot disagree.
#[derive(Debug)]
struct Metrics(Option<Status>);

impl Collector for Metrics {
    fn encode(&self, mut out: DescriptorEncoder) -> fmt::Result {
        let active = ConstGauge::new(i64::from(self.0.is_some()));
        single(
            &mut out,
            "active",
            "Whether this controller is the one that decides",
            &active,
        )?;
        let Some(status) = &self.0 else {
            return Ok(());
        };
        let Status {
            nodes,
            totals,
            moves,
            controllers,
            repair,
            model,
            unclaimed,
            ..
        } = status;
        let count = |state| {
            (
                state,
                nodes.iter().filter(|node| node.state == state).count(),
            )
        };
        by_state(
            &mut out,
            "nodes",
            "Nodes, by state",
            &NodeState::ALL.map(count),
        )?;
        let count = |state| (state, totals.count(state));
        by_state(
            &mut out,
            "objects",
            "Objects, by state",
            &ObjectState::ALL.map(count),
        )?;

        for (name, help, value) in [
            ("departures", "Nodes declared departed", model.departures),
            (
                "repairs",
                "Repairs in which every newcomer stored its fragment",
                repair.finished,
            ),
            (
                "repairs_failed",
                "Repairs that were given up",
                repair.failed,
            ),
            (
                "payload_bytes",
                "Coded bytes received by newcomers that stored them",
                repair.payload_bytes,
            ),
            (
                "wasted_bytes",
                "Coded bytes received by newcomers that did not",
                repair.wasted_bytes,
            ),
            (
                "wire_bytes",
                "Bytes received on the sockets of all daemons",
                repair.wire_bytes,
            ),
            (
                "moves",
                "Fragments moved to drain or to rebalance",
                moves.finished,
            ),
            ("moves_failed", "Moves that were given up", moves.failed),
            ("moved_bytes", "Coded bytes received in moves", moves.bytes),
        ] {
            single(&mut out, name, help, &ConstCounter::new(value))?;
        }
        let live = nodes.iter().filter(|node| node.state == NodeState::Live);
        let zones = BTreeSet::from_iter(live.clone().map(|node| &node.zone));
        let fill =
            |node: &NodeStatus| Some(node.used as f64 / (node.used as f64 + node.free? as f64));
        let with_margin = |margin| totals.margins.get(&margin).copied().unwrap_or(0);
        for (name, help, value) in [
            (
                "zones",
                "Zones that have a live node",
                Some(zones.len() as f64),
            ),
            (
                "exposed_objects",
                "Objects that the loss of one zone would end",
                Some(totals.can_lose_zones.get(&0).copied().unwrap_or(0) as f64),
            ),
            (
                "objects_at_risk",
                "Objects with just k live fragments",
                Some(with_margin(0) as f64),
            ),
            (
                "highest_fill",
                "The share of its room that the fullest node uses",
                live.filter_map(fill).reduce(f64::max),
            ),
            (
                "nodes_draining",
                "Draining nodes that are not yet empty",
                Some(
                    nodes
                        .iter()
                        .filter(|node| node.draining && !node.drained)
                        .count() as f64,
                ),
            ),
            (
                "moves_in_flight",
                "Moves that are under way",
                Some(moves.in_flight as f64),
            ),
            (
                "standbys",
                "Standby controllers, where the catalog is in PostgreSQL",
                controllers
                    .len()
                    .checked_sub(1)
                    .map(|standbys| standbys as f64),
            ),
            (
                "repairs_in_flight",
                "Repairs that are moving data",
                Some(repair.in_flight as f64),
            ),
            (
                "unclaimed_objects",
                "Unknown objects with fewer than k fragments",
                Some(*unclaimed as f64),
            ),
            (
                "quarantined_versions",
                "Versions that are set aside",
                Some(totals.quarantined as f64),
            ),
            (
                "damaged_fragments",
                "Damaged fragments that await replacement",
                Some(nodes.iter().map(|node| node.damaged).sum::<usize>() as f64),
            ),
            (
                "nodes_with_problems",
                "Nodes that are unfit, copied, flapping or slow",
                Some(nodes.iter().filter(|node| node.problem.is_some()).count() as f64),
            ),
            ("lambda", "Departures per node per second", model.lambda),
            (
                "losses_per_year",
                "Objects that the model expects to lose in a year",
                model.losses_per_year,
            ),
            ("mu", "Repairs per second of repair time", model.mu),
            (
                "measured_rate",
                "Measured repair payload in bytes a second",
                Some(repair.measured_rate),
            ),
            (
                "predicted_rate",
                "Predicted repair payload in bytes a second",
                repair.predicted_rate,
            ),
        ] {
            single(
                &mut out,
                name,
                help,
                &ConstGauge::new(value.unwrap_or(f64::NAN)),
            )?;
        }
        Ok(())
    }
}

fn single(
    out: &mut DescriptorEncoder,
    name: &str,
    help: &str,
    metric: &impl EncodeMetric,
) -> fmt::Result {
    metric.encode(out.encode_descriptor(name, help, None, metric.metric_type())?)
}

fn by_state(
    out: &mut DescriptorEncoder,
    name: &str,
    help: &str,
    counts: &[(impl ToString, usize)],
) -> fmt::Result {
    let mut family = out.encode_descriptor(name, help, None, MetricType::Gauge)?;
    for (state, count) in counts {
        let labels = [("state", state.to_string())];
        ConstGauge::new(*count as i64).encode(family.encode_family(&labels)?)?;
    }
    Ok(())
}
