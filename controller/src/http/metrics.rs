//! `GET /metrics`, for Prometheus. It needs no token, and so shows no name.

use std::collections::BTreeSet;
use std::fmt;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use planaria_gateway::http::Refusal;
use planaria_gateway::internal::S3Metrics;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;

use crate::{Handle, NodeState, NodeStatus, ObjectState, PackingStatus, Status};

const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// The gateway keeps the metrics of S3, and they go in front of the controller's own.
pub(super) async fn scrape(
    State(handle): State<Handle>,
    s3: S3Metrics,
) -> Result<Response, Refusal> {
    respond(Metrics(Some(handle.summary().await?)), Some(s3))
}

/// A standby says only that it is one, so that a sum over all controllers counts nothing twice.
pub(crate) fn standby_metrics() -> Result<Response, Refusal> {
    respond(Metrics(None), None)
}

fn respond(metrics: Metrics, s3: Option<S3Metrics>) -> Result<Response, Refusal> {
    let mut registry = Registry::with_prefix("planaria");
    registry.register_collector(Box::new(metrics));
    metrics_page(registry, s3)
}

pub(crate) fn metrics_page(registry: Registry, s3: Option<S3Metrics>) -> Result<Response, Refusal> {
    let mut page = String::new();
    s3.map_or(Ok(()), |s3| s3.encode(&mut page))
        .and_then(|()| text::encode(&mut page, &registry))
        .map_err(|error| Refusal(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    Ok(([(header::CONTENT_TYPE, CONTENT_TYPE)], page).into_response())
}

/// The metrics are the status in another form, so the two cannot disagree.
#[derive(Debug)]
struct Metrics(Option<Status>);

impl Collector for Metrics {
    fn encode(&self, out: DescriptorEncoder) -> fmt::Result {
        let (page, active) = (&mut Page(out), i64::from(self.0.is_some()));
        let help = "Whether this controller is the one that decides";
        page.single("active", help, ConstGauge::new(active))?;
        let Some(status) = &self.0 else {
            return Ok(());
        };
        let nodes_in = |state| status.nodes.iter().filter(move |node| node.state == state);
        let nodes = NodeState::ALL.map(|state| (state, nodes_in(state).count()));
        page.by_state("nodes", "Nodes, by state", &nodes)?;
        let objects = ObjectState::ALL.map(|state| (state, status.totals.count(state)));
        page.by_state("objects", "Objects, by state", &objects)?;
        encode_counters(page, status)?;
        encode_gauges(page, status)?;
        encode_usage(page, status)?;
        encode_packing(page, &status.packing)?;
        encode_basis(page, status)
    }
}

fn encode_counters(page: &mut Page, status: &Status) -> fmt::Result {
    let (model, repair, moves) = (&status.model, &status.repair, &status.moves);
    let help = "Nodes declared departed";
    page.counter("departures", help, model.departures)?;
    let help = "Repairs in which every newcomer stored its fragment";
    page.counter("repairs", help, repair.finished)?;
    let help = "Repairs that were given up";
    page.counter("repairs_failed", help, repair.failed)?;
    let help = "Coded bytes received by newcomers that stored them";
    page.counter("payload_bytes", help, repair.payload_bytes)?;
    let help = "Coded bytes received by newcomers that did not";
    page.counter("wasted_bytes", help, repair.wasted_bytes)?;
    let help = "Payload that came through a relay";
    page.counter("relayed_bytes", help, repair.relayed_bytes)?;
    let help = "Bytes received on the sockets of all daemons";
    page.counter("wire_bytes", help, repair.wire_bytes)?;
    let help = "Fragments moved to drain or to rebalance";
    page.counter("moves", help, moves.finished)?;
    let help = "Moves that were given up";
    page.counter("moves_failed", help, moves.failed)?;
    let help = "Coded bytes received in moves";
    page.counter("moved_bytes", help, moves.bytes)
}

fn encode_gauges(page: &mut Page, status: &Status) -> fmt::Result {
    let (nodes, totals) = (&status.nodes, &status.totals);
    let (model, repair, moves) = (&status.model, &status.repair, &status.moves);
    let live = nodes.iter().filter(|node| node.state == NodeState::Live);
    let zones = BTreeSet::from_iter(live.clone().map(|node| &node.zone));
    let highest_fill = live.filter_map(fill).reduce(f64::max);
    let draining = nodes.iter().filter(|node| node.draining && !node.drained);
    let troubled = nodes.iter().filter(|node| node.problem.is_some());
    let damaged: usize = nodes.iter().map(|node| node.damaged).sum();
    let standbys = status.controllers.len().checked_sub(1);
    let exposed = totals.can_lose_zones.get(&0).copied().unwrap_or(0);
    let at_risk = totals.margins.get(&0).copied().unwrap_or(0);

    let help = "Zones that have a live node";
    page.gauge("zones", help, zones.len() as f64)?;
    let help = "Objects that the loss of one zone would end";
    page.gauge("exposed_objects", help, exposed as f64)?;
    let help = "Objects with just k live fragments";
    page.gauge("objects_at_risk", help, at_risk as f64)?;
    let help = "The share of its room that the fullest node uses";
    page.gauge("highest_fill", help, highest_fill)?;
    let help = "Draining nodes that are not yet empty";
    page.gauge("nodes_draining", help, draining.count() as f64)?;
    let help = "Moves that are under way";
    page.gauge("moves_in_flight", help, moves.in_flight as f64)?;
    let help = "Standby controllers, where the catalog is in PostgreSQL";
    page.gauge("standbys", help, standbys.map(|count| count as f64))?;
    let help = "Repairs that are moving data";
    page.gauge("repairs_in_flight", help, repair.in_flight as f64)?;
    let help = "Unknown objects with fewer than k fragments";
    page.gauge("unclaimed_objects", help, status.unclaimed as f64)?;
    let help = "Versions that are set aside";
    page.gauge("quarantined_versions", help, totals.quarantined as f64)?;
    let help = "Damaged fragments that await replacement";
    page.gauge("damaged_fragments", help, damaged as f64)?;
    let help = "Nodes that are unfit, copied, out of inodes, flapping or slow";
    page.gauge("nodes_with_problems", help, troubled.count() as f64)?;
    let help = "Departures per node per second";
    page.gauge("lambda", help, model.lambda)?;
    let help = "Objects that the model expects to lose in a year";
    page.gauge("losses_per_year", help, model.losses_per_year)?;
    let help = "Repairs per second of repair time";
    page.gauge("mu", help, model.mu)?;
    let help = "Measured repair payload in bytes a second";
    page.gauge("measured_rate", help, repair.measured_rate)?;
    let help = "Predicted repair payload in bytes a second";
    page.gauge("predicted_rate", help, repair.predicted_rate)?;
    let help = "Whether requests wait for the controller to hear what its nodes hold";
    page.gauge("catching_up", help, f64::from(status.catching_up))
}

/// The share of its room that a node uses. One that has run out of inodes reports no room, however
/// empty its disk is.
fn fill(node: &NodeStatus) -> Option<f64> {
    match node.free.filter(|_| !node.out_of_inodes)? {
        0 => Some(1.0),
        free => Some(node.used as f64 / (node.used as f64 + free as f64)),
    }
}

fn encode_usage(page: &mut Page, status: &Status) -> fmt::Result {
    let Some(usage) = &status.usage else {
        return Ok(());
    };
    let disk_bytes = usage.disk_bytes.map(|bytes| bytes as f64);
    let out_of_inodes = status.nodes.iter().filter(|node| node.out_of_inodes);
    let help = "Objects that users have stored";
    page.gauge("usage_objects", help, usage.objects as f64)?;
    let help = "Their sizes, before encryption and coding";
    page.gauge("usage_bytes", help, usage.bytes as f64)?;
    let help = "Disk blocks of fragment files, on the nodes that report them";
    page.gauge("usage_disk_bytes", help, disk_bytes)?;
    let help = "Nodes that are away, or too old to report their disk blocks";
    page.gauge(
        "usage_unreported_nodes",
        help,
        usage.unreported_nodes as f64,
    )?;
    let help = "Room on the nodes that can be given fragments";
    page.gauge("usage_free_bytes", help, usage.free_bytes as f64)?;
    let help = "Buckets";
    page.gauge("buckets", help, usage.bucket_count as f64)?;
    let help = "Nodes whose file system can make no more files";
    page.gauge("nodes_out_of_inodes", help, out_of_inodes.count() as f64)
}

fn encode_packing(page: &mut Page, packing: &PackingStatus) -> fmt::Result {
    let help = "Packs of small objects";
    page.gauge("packs", help, packing.packs as f64)?;
    let help = "Objects that are in packs";
    page.gauge("packed_objects", help, packing.objects as f64)?;
    let help = "Bytes of packs that are no longer needed, before coding";
    page.gauge("pack_garbage_bytes", help, packing.garbage_bytes as f64)?;
    let help = "Objects and packs that are still to be looked at for a merge";
    page.gauge("merges_waiting", help, packing.waiting as f64)?;
    let help = "Merges that are under way";
    page.gauge("merges_in_flight", help, packing.in_flight as f64)?;
    let help = "Merges whose pack has replaced what it was made of";
    page.counter("merges", help, packing.merges)?;
    let help = "Merges that were given up";
    page.counter("merges_failed", help, packing.merges_failed)?;
    let help = "Coded bytes that merges have read";
    page.counter("merge_read_bytes", help, packing.read_bytes)?;
    let help = "Coded bytes that merges have written";
    page.counter("merge_written_bytes", help, packing.written_bytes)
}

fn encode_basis(page: &mut Page, status: &Status) -> fmt::Result {
    let Some(basis) = &status.model.basis else {
        return Ok(());
    };
    let [departures, repairs] = [basis.departures, basis.repairs].map(|count| count.unwrap_or(0));
    let provisional = f64::from(basis.provisional);
    let help = "Departures that lambda is estimated from, or 0 if it is given";
    page.gauge("lambda_samples", help, departures as f64)?;
    let help = "Repairs that mu is estimated from, or 0 if it is given";
    page.gauge("mu_samples", help, repairs as f64)?;
    let help = "Objects and parts that the predictions cover";
    page.gauge("predicted_objects", help, basis.predicted_objects as f64)?;
    let unpredicted = basis.unpredicted_objects as f64;
    let help = "Objects and parts whose rates are unknown";
    page.gauge("unpredicted_objects", help, unpredicted)?;
    let help = "Whether the predictions rest on too few departures or repairs";
    page.gauge("predictions_provisional", help, provisional)
}

struct Page<'a>(DescriptorEncoder<'a>);

impl Page<'_> {
    fn counter(&mut self, name: &str, help: &str, value: u64) -> fmt::Result {
        self.single(name, help, ConstCounter::new(value))
    }

    /// A value that is not known is written as NaN.
    fn gauge(&mut self, name: &str, help: &str, value: impl Into<Option<f64>>) -> fmt::Result {
        let value = value.into().unwrap_or(f64::NAN);
        self.single(name, help, ConstGauge::new(value))
    }

    fn single(&mut self, name: &str, help: &str, metric: impl EncodeMetric) -> fmt::Result {
        let kind = metric.metric_type();
        metric.encode(self.0.encode_descriptor(name, help, None, kind)?)
    }

    fn by_state(
        &mut self,
        name: &str,
        help: &str,
        counts: &[(impl ToString, usize)],
    ) -> fmt::Result {
        let mut family = (self.0).encode_descriptor(name, help, None, MetricType::Gauge)?;
        for (state, count) in counts {
            let labels = [("state", state.to_string())];
            ConstGauge::new(*count as i64).encode(family.encode_family(&labels)?)?;
        }
        Ok(())
    }
}
