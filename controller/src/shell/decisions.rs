//! The controller's answers to its gateway. Each is one task of the driver.

use std::sync::Arc;

use async_trait::async_trait;
use planaria_coding::{Manifest, ObjectId};
use planaria_gateway::{
    Condition, Decisions, Lease, Listing, Name, NodeSession, Page, PutError, Source, Upload,
};
use planaria_wire::NodeId;
use planaria_wire::message::{Command, Holding};
use tokio::sync::oneshot;

use super::driver::wall_clock_micros;
use super::mailbox::Mailbox;
use crate::machine::{Event, Machine};
use crate::{GatewayError, Options, Stopped};

#[async_trait]
impl Decisions for Mailbox {
    async fn begin(
        &self,
        options: Options,
        size: Option<u64>,
        format: u16,
    ) -> Result<(Upload, Vec<NodeSession>, Lease), GatewayError> {
        let mailbox = self.clone();
        let begin = self.ask(move |driver| {
            check_unlocked(&driver.machine)?;
            let upload =
                (driver.machine).begin_put_in_format(driver.now, &options, size, format)?;
            let id = upload.id;
            let abort = mailbox.on_drop(move |driver| driver.machine.abort_put(driver.now, id));
            let sessions = upload.nodes.iter().map(|node| driver.session(node.id));
            let sessions = sessions.collect();
            Ok((upload, sessions, Box::new(abort) as Lease))
        });
        begin.await?
    }

    async fn current(&self, name: Name) -> Result<Option<Arc<Manifest>>, GatewayError> {
        let current = self.ask(move |driver| {
            let id = look_up(&driver.machine, &name)?;
            Ok(id.and_then(|id| driver.machine.manifest(id)))
        });
        current.await?
    }

    async fn list(&self, listing: Listing) -> Result<Page<Arc<Manifest>>, GatewayError> {
        let list = self.ask(move |driver| {
            check_unlocked(&driver.machine).map(|()| driver.machine.list(&listing))
        });
        list.await?
    }

    async fn manifest(&self, id: ObjectId) -> Result<Option<Arc<Manifest>>, Stopped> {
        self.ask(move |driver| driver.machine.manifest(id)).await
    }

    async fn seal(
        &self,
        id: ObjectId,
        name: Name,
        condition: Condition,
    ) -> Result<u64, GatewayError> {
        let seal = self.ask(move |driver| {
            driver
                .machine
                .seal_put(id, name, condition, wall_clock_micros())
        });
        Ok(seal.await??)
    }

    async fn finish(
        &self,
        manifest: Arc<Manifest>,
        written: Vec<(NodeId, Option<Holding>)>,
    ) -> Result<(), GatewayError> {
        let (reply, answer) = oneshot::channel();
        let finish = self.tell(move |driver| {
            driver.puts.insert(manifest.id(), reply);
            driver.machine.finish_put(driver.now, manifest, &written);
        });
        finish.await?;
        Ok(answer.await.map_err(|_| Stopped)??)
    }

    async fn open(&self, name: String) -> Result<Option<(Arc<Manifest>, Lease)>, GatewayError> {
        let mailbox = self.clone();
        let open = self.ask(move |driver| {
            look_up(&driver.machine, &name.as_str().into())?;
            let Some(manifest) = driver.machine.open(&name) else {
                return Ok(None);
            };
            let id = manifest.id();
            let close = mailbox.on_drop(move |driver| driver.machine.close(driver.now, id));
            Ok(Some((manifest, Box::new(close) as Lease)))
        });
        open.await?
    }

    async fn sources(&self, id: ObjectId) -> Result<Vec<(Source, NodeSession)>, Stopped> {
        let sources = self.ask(move |driver| {
            let with_session = |source: Source| {
                let session = driver.session(source.contact.id);
                (source, session)
            };
            let mut sources = driver.machine.sources(id);
            sources.extend(driver.machine.last_resorts(id));
            sources.into_iter().map(with_session).collect()
        });
        sources.await
    }

    async fn expects_sources(&self, id: ObjectId) -> Result<bool, Stopped> {
        self.ask(move |driver| driver.machine.headless(id) > 0)
            .await
    }

    async fn verify(&self, id: ObjectId, nodes: Vec<NodeId>) -> Result<(), Stopped> {
        let verify = self.tell(move |driver| {
            for node in nodes {
                driver.send(node, Command::Check(id));
            }
        });
        verify.await
    }

    fn measured(&self, node: NodeId, bytes_per_second: f64) {
        let event = Event::Measured(node, bytes_per_second);
        let _ = self.0.try_send(Box::new(|driver| driver.handle(event)));
    }

    async fn remove(&self, name: Name, condition: Condition) -> Result<bool, GatewayError> {
        let remove = self.ask(move |driver| {
            let current = look_up(&driver.machine, &name)?;
            if current.is_some() && !condition.holds(current) {
                return Err(PutError::ConditionFailed.into());
            }
            Ok(driver.machine.remove_named(driver.now, &name))
        });
        remove.await?
    }

    async fn describe(&self, name: String) -> Result<Option<String>, Stopped> {
        let object = self.ask(move |driver| driver.machine.object(&name)).await?;
        Ok(object.and_then(|object| serde_json::to_string(&object).ok()))
    }
}

fn check_unlocked(machine: &Machine) -> Result<(), GatewayError> {
    machine.lock().map(GatewayError::Locked).map_or(Ok(()), Err)
}

/// The version that a name stands for. A name is not called free while it may be a hidden one.
fn look_up(machine: &Machine, name: &Name) -> Result<Option<ObjectId>, GatewayError> {
    match machine.current(name) {
        None => check_unlocked(machine).map(|()| None),
        found => Ok(found),
    }
}
