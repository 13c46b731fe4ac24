//! Ways to hold a transfer at a stage, and to see what a fault has left behind.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use futures::channel::mpsc;
use futures::{TryStreamExt, stream};
use planaria_coding::FragmentReader;
use planaria_controller::{Client, ClientError, Happening, NodeState, ObjectState, Options};
use tokio::task::JoinHandle;

use crate::cluster::{Cluster, Daemon, PATIENCE, eventually, files_id, wait_until};

/// Any two of three fragments give the object back, and each departure is repaired at once.
pub(super) const TINY: &str = "--scheme d-rs -n 3 -k 2 -d 2 --tau 2 --grace 0";
/// A little more than a stripe of the codes in these tests.
pub(super) const STRIPE: usize = 1_100_000;

/// A put whose body goes out only as the test lets it.
pub(super) struct HeldPut {
    body: mpsc::UnboundedSender<io::Result<Bytes>>,
    answer: JoinHandle<Result<(), ClientError>>,
}

impl HeldPut {
    /// Its size is not declared, so the controller cannot tell beforehand whether it will fit.
    pub(super) fn begin(cluster: &Cluster, name: &str) -> Self {
        Self::through(cluster, cluster.client.clone(), name)
    }

    pub(super) fn through(cluster: &Cluster, client: Client, name: &str) -> Self {
        let ((body, input), name) = (mpsc::unbounded(), name.to_owned());
        let put = async move { client.put(&name, &Options::default(), None, input).await };
        let answer = cluster.runtime.spawn(async { put.await.map(drop) });
        Self { body, answer }
    }

    pub(super) fn send(&self, data: &[u8]) {
        // A put that has failed already says why in its answer.
        let _ = self.body.unbounded_send(Ok(Bytes::copy_from_slice(data)));
    }

    pub(super) fn end_body(&self) {
        self.body.close_channel();
    }

    pub(super) fn is_answered(&self) -> bool {
        self.answer.is_finished()
    }

    pub(super) fn answer(self, cluster: &Cluster) -> Result<(), ClientError> {
        self.end_body();
        wait_until("the put is answered", || self.is_answered());
        cluster.runtime.block_on(self.answer).unwrap()
    }
}

/// A put that costs no process.
pub(super) async fn store(
    client: &Client,
    name: &str,
    options: &Options,
    data: Vec<u8>,
) -> Result<(), ClientError> {
    let (size, input) = (data.len() as u64, stream::iter([Ok(data.into())]));
    client.put(name, options, Some(size), input).await.map(drop)
}

/// A get that costs no process.
pub(super) async fn fetch(client: &Client, name: &str) -> Result<Vec<u8>, ClientError> {
    let (_, body) = client.get(name).await?;
    body.map_ok(Vec::from).try_concat().await
}

/// All that arrives before the connection closes or breaks.
pub(super) fn reply(mut socket: TcpStream) -> String {
    let mut reply = Vec::new();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let _ = socket.read_to_end(&mut reply);
    String::from_utf8_lossy(&reply).into()
}

pub(super) fn is_absent<T>(result: &Result<T, ClientError>) -> bool {
    matches!(result, Err(ClientError::Refused { status: 404, .. }))
}

impl Cluster {
    /// Sends the head of a request that promises a body of `length` bytes, and none of the body.
    pub(super) fn send_head(&self, request: &str, length: u64) -> TcpStream {
        let mut socket = TcpStream::connect(self.controller.says("http")).unwrap();
        let head = format!(
            "{request} HTTP/1.1\r\nAuthorization: Bearer {}\r\nContent-Length: {length}\r\n\
             Connection: close\r\n\r\n",
            self.token()
        );
        socket.write_all(head.as_bytes()).unwrap();
        socket
    }

    /// Where a node keeps its fragment of an object or of its pack, if it has one.
    pub(super) fn fragment(&self, node: usize, name: &str) -> PathBuf {
        let object = self.wait_for_object(name, |_| true);
        let id = files_id(&object);
        self.nodes[node].data.join(format!("fragments/{id}.frag"))
    }

    /// Waits until `count` nodes have a partial file of at least `bytes`, and returns them.
    #[track_caller]
    pub(super) fn wait_for_drafts(&self, count: usize, bytes: u64) -> Vec<usize> {
        let grown = |path: &PathBuf| fs::metadata(path).is_ok_and(|file| file.len() >= bytes);
        let drafting = |&node: &usize| self.nodes[node].files("part").iter().any(grown);
        eventually("the partial files are there", || {
            let nodes: Vec<_> = (0..self.nodes.len()).filter(drafting).collect();
            (nodes.len() == count).then_some(nodes)
        })
    }

    /// Waits until the controller has a session with every node that is running.
    #[track_caller]
    pub(super) fn wait_for_all_nodes(&self) {
        let running = (0..self.nodes.len()).filter(|&node| self.nodes[node].is_running());
        running.for_each(|node| self.wait_for_node(node, NodeState::Live));
    }

    /// Waits until every object is whole, no repair is under way, and the running nodes hold the
    /// catalog's fragments, all of them sound, and nothing else.
    #[track_caller]
    pub(super) fn wait_until_tidy(&self) {
        self.wait_for_all_nodes();
        wait_until("the nodes hold just what the catalog lists", || {
            let status = self.wait(|status| {
                let mut objects = status.objects.iter();
                status.repair.in_flight == 0 && objects.all(|o| o.state == ObjectState::Whole)
            });
            let tidy = |node: &Daemon| {
                let id = Some(node.says("id").to_owned());
                let listed = status.objects.iter().filter(|o| o.holders.contains(&id));
                let path = |id| node.data.join(format!("fragments/{id}.frag"));
                let mut listed: Vec<_> = listed.map(|object| path(files_id(object))).collect();
                let mut found = [node.files("frag"), node.files("part")].concat();
                listed.sort();
                listed.dedup();
                found.sort();
                found == listed && found.iter().all(is_sound)
            };
            let mut running = self.nodes.iter().filter(|node| node.is_running());
            status.unclaimed == 0 && running.all(tidy)
        });
    }

    /// How often this has happened to the object since the controller started.
    pub(super) fn times(&self, name: &str, event: Happening) -> usize {
        let history = self.history().into_iter();
        history
            .filter(|entry| entry.object == name && entry.event == event)
            .count()
    }

    /// Lets this many seconds pass on the controller's clock, to show that nothing happens in them.
    pub(super) fn idle(&self, seconds: f64) {
        let until = self.status().time + seconds;
        self.wait(|status| status.time >= until);
    }
}

/// The words that shift a daemon's wall clock, as by `-1d`, if libfaketime is installed.
pub(super) fn shifted_clock(shift: &str) -> Option<[String; 3]> {
    let folders = fs::read_dir("/usr/lib").ok()?.flatten();
    let mut libraries = folders.map(|folder| folder.path().join("faketime/libfaketimeMT.so.1"));
    let preload = format!(
        "LD_PRELOAD={}",
        libraries.find(|path| path.exists())?.display()
    );
    Some([
        preload,
        format!("FAKETIME={shift}"),
        "FAKETIME_DONT_FAKE_MONOTONIC=1".into(),
    ])
}

/// Changes a file in one step, or a scrub could see it half written.
pub(super) fn replace_file(path: &Path, bytes: &[u8]) {
    let draft = path.with_extension("new");
    fs::write(&draft, bytes).unwrap();
    fs::rename(draft, path).unwrap();
}

fn is_sound(path: &PathBuf) -> bool {
    let reader = File::open(path).map_err(Into::into);
    reader
        .and_then(FragmentReader::open)
        .and_then(|mut reader| reader.verify(|_| ControlFlow::Continue(())))
        .is_ok()
}
