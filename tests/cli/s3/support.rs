//! The steps that S3's tests share.

use std::path::Path;

use planaria_controller::{NodeState, ObjectState};

use super::client::{Call, S3};
use crate::binary::{Outcome, planaria};
use crate::cluster::{Cluster, wait_until};
use crate::reply::Reply;

pub(crate) const FLAGS: &str = "--scheme d-rs -n 3 -k 2 -d 2 --tau 2 --grace 0 --s3 127.0.0.1:0";
/// The least that a part may have, unless it is the last.
pub(crate) const PART: usize = 5 << 20;

/// A multipart upload, and the parts that it has been sent.
pub(crate) struct Upload {
    path: String,
    pub id: String,
    pub etags: Vec<String>,
}

/// Three nodes, and a client that has made the bucket `box`.
pub(crate) fn start(flags: &str) -> (Cluster, S3) {
    let cluster = Cluster::start(3, &format!("{FLAGS} {flags}"));
    let s3 = cluster.s3();
    s3.call("PUT", "box").ask().ok();
    (cluster, s3)
}

/// Makes a key, and gives the flag that names it.
pub(crate) fn keygen(folder: &Path, name: &str) -> String {
    planaria("keygen").arg(folder.join(name)).succeeds();
    format!("--encryption-key={}", folder.join(name).display())
}

impl Reply {
    #[track_caller]
    pub(crate) fn ok(self) -> Self {
        assert!(
            (200..300).contains(&self.status),
            "{} {}",
            self.status,
            self.text()
        );
        self
    }

    /// Asserts that this is an S3 error with this status and code.
    #[track_caller]
    pub(crate) fn refused(self, status: u16, code: &str) -> Self {
        assert_eq!(
            (self.status, self.all("Code")),
            (status, vec![code.into()]),
            "{}",
            self.text()
        );
        assert_eq!(self.all("Message").len(), 1, "{}", self.text());
        self
    }

    pub(crate) fn text(&self) -> String {
        String::from_utf8_lossy(&self.body[..self.body.len().min(1 << 20)]).into()
    }

    /// The text of each XML element of this name.
    pub(crate) fn all(&self, name: &str) -> Vec<String> {
        let text = self.text();
        let start = format!("<{name}>");
        let elements = text.split(&start).skip(1);
        let inner = elements.map(|rest| rest.split('<').next().unwrap().to_owned());
        let entities = [
            ("&lt;", "<"),
            ("&gt;", ">"),
            ("&quot;", "\""),
            ("&apos;", "'"),
            ("&#13;", "\r"),
            ("&amp;", "&"),
        ];
        let unescape = |text: String| {
            entities
                .iter()
                .fold(text, |text, (from, to)| text.replace(from, to))
        };
        inner.map(unescape).collect()
    }
}

impl S3 {
    #[track_caller]
    pub(crate) fn put(&self, path: &str, body: impl AsRef<[u8]>) -> Reply {
        self.call("PUT", path).send(body).ok()
    }

    #[track_caller]
    pub(crate) fn assert_reads(&self, path: &str, expected: impl AsRef<[u8]>) {
        let reply = self.call("GET", path).ask().ok();
        assert!(
            reply.body == expected.as_ref(),
            "{path:?} came back changed"
        );
    }

    #[track_caller]
    pub(crate) fn keys(&self, bucket: &str) -> Vec<String> {
        self.call("GET", bucket)
            .query("list-type", 2)
            .ask()
            .ok()
            .all("Key")
    }

    #[track_caller]
    pub(crate) fn uploads(&self, bucket: &str) -> Vec<String> {
        self.call("GET", bucket)
            .query("uploads", "")
            .ask()
            .ok()
            .all("UploadId")
    }

    /// Begins an upload with the metadata `shape: round`, and sends it these parts.
    #[track_caller]
    pub(crate) fn upload<'a>(
        &self,
        path: &str,
        parts: impl IntoIterator<Item = &'a [u8]>,
    ) -> Upload {
        let call = self.call("POST", path).query("uploads", "");
        let begun = call.header("x-amz-meta-shape", "round").ask().ok();
        let mut upload = Upload {
            path: path.into(),
            id: begun.all("UploadId").remove(0),
            etags: Vec::new(),
        };
        for (number, part) in (1..).zip(parts) {
            let reply = upload.part(self, number).send(part).ok();
            upload.etags.push(reply.header("etag").unwrap().into());
        }
        upload
    }
}

impl Upload {
    pub(crate) fn call(&self, s3: &S3, method: &str) -> Call {
        s3.call(method, &self.path).query("uploadId", &self.id)
    }

    pub(crate) fn part(&self, s3: &S3, number: usize) -> Call {
        self.call(s3, "PUT").query("partNumber", number)
    }

    /// The body that completes the upload with all of [`Self::etags`].
    pub(crate) fn list(&self) -> String {
        let part = |(number, etag)| {
            format!("<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag></Part>")
        };
        let parts = String::from_iter((1..).zip(&self.etags).map(part));
        format!("<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>")
    }

    pub(crate) fn complete(&self, s3: &S3) -> Reply {
        self.call(s3, "POST").send(self.list())
    }
}

impl Cluster {
    /// Waits until each running node has so many fragments that count, and no other file.
    #[track_caller]
    pub(crate) fn wait_for_fragments(&self, count: usize) {
        wait_until(&format!("each node has {count} fragments"), || {
            let mut running = self.nodes.iter().filter(|node| node.is_running());
            running.all(|node| {
                let others = ["aside", "part"].map(|ending| node.files(ending).len());
                (node.files("frag").len(), others) == (count, [0, 0])
            })
        });
    }

    /// Starts the controller again, and points the client at it once the nodes are back.
    pub(crate) fn restart_for(&mut self, s3: &mut S3) {
        self.controller.start();
        s3.host = self.controller.says("s3").into();
        let running = (0..self.nodes.len()).filter(|&node| self.nodes[node].is_running());
        running.for_each(|node| self.wait_for_node(node, NodeState::Live));
    }

    /// Waits until so many nodes each count so many fragments, and every object is whole.
    #[track_caller]
    pub(crate) fn wait_until_whole(&self, nodes: usize, fragments: usize) {
        self.wait(|status| {
            let full = status
                .nodes
                .iter()
                .filter(|node| node.fragments == fragments);
            let mut objects = status.objects.iter();
            full.count() == nodes && objects.all(|object| object.state == ObjectState::Whole)
        });
    }
}
