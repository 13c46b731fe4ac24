//! Signing S3 requests with SigV4, and sending them over a bare socket.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::net::TcpStream;
use std::time::{Duration, SystemTime};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use ring::{digest, hmac};

use crate::cluster::{Cluster, PATIENCE, wait_until};
use crate::reply::Reply;

pub(crate) const UNSIGNED: &str = "UNSIGNED-PAYLOAD";
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

/// An S3 port and an access key.
#[derive(Clone)]
pub(crate) struct S3 {
    pub host: String,
    pub access_key: String,
    pub secret_key: String,
}

/// A request that is being put together.
#[derive(Clone)]
pub(crate) struct Call {
    s3: S3,
    method: String,
    path: String,
    query: BTreeMap<String, String>,
    headers: BTreeMap<String, String>,
    unsigned_headers: Vec<(String, String)>,
    time: SystemTime,
    region: String,
    is_presigned: bool,
}

impl Cluster {
    /// A client with a new key that may do anything.
    pub(crate) fn s3(&self) -> S3 {
        self.s3_with(None, false)
    }

    pub(crate) fn s3_with(&self, bucket: Option<&str>, read_only: bool) -> S3 {
        let key = self.client.create_access_key(bucket, read_only);
        let key = self.runtime.block_on(key).unwrap();
        S3 {
            host: self.controller.says("s3").into(),
            access_key: key.access_key,
            secret_key: key.secret_key,
        }
    }

    /// A client of the standby, once that passes requests on.
    pub(crate) fn s3_of_standby(&mut self) -> S3 {
        let mut s3 = self.s3();
        s3.host = self.standby().says("s3").into();
        wait_until("the standby answers", || {
            s3.call("GET", "").ask().status == 200
        });
        s3
    }
}

impl S3 {
    /// A request for `path`, which is a bucket, or a bucket, a slash and a key.
    pub(crate) fn call(&self, method: &str, path: &str) -> Call {
        Call {
            s3: self.clone(),
            method: method.into(),
            path: format!("/{}", escape(path).replace("%2F", "/")),
            query: BTreeMap::new(),
            headers: [("host".into(), self.host.clone())].into(),
            unsigned_headers: Vec::new(),
            time: SystemTime::now(),
            region: "us-east-1".into(),
            is_presigned: false,
        }
    }
}

impl Call {
    pub(crate) fn query(mut self, name: &str, value: impl ToString) -> Self {
        self.query.insert(escape(name), escape(&value.to_string()));
        self
    }

    pub(crate) fn header(mut self, name: &str, value: impl ToString) -> Self {
        self.headers.insert(name.into(), value.to_string());
        self
    }

    /// Adds a header that the signature leaves out.
    pub(crate) fn unsigned(mut self, name: &str, value: &str) -> Self {
        self.unsigned_headers.push((name.into(), value.into()));
        self
    }

    pub(crate) fn region(mut self, name: &str) -> Self {
        self.region = name.into();
        self
    }

    pub(crate) fn signed_ago(mut self, seconds: u64) -> Self {
        self.time -= Duration::from_secs(seconds);
        self
    }

    /// Signs in the query, for so many seconds.
    pub(crate) fn presigned(mut self, seconds: u64) -> Self {
        self.is_presigned = true;
        self.query("X-Amz-Expires", seconds)
    }

    pub(crate) fn ask(self) -> Reply {
        self.send(b"")
    }

    pub(crate) fn send(self, body: impl AsRef<[u8]>) -> Reply {
        self.try_send(body.as_ref()).unwrap()
    }

    /// As [`Self::send`], for a server that may die.
    pub(crate) fn try_send(mut self, body: &[u8]) -> io::Result<Reply> {
        if !self.is_presigned {
            let hash = self.headers.entry("x-amz-content-sha256".into());
            hash.or_insert_with(|| sha256(body));
        }
        let (mut socket, _) = self.begin(body.len() as u64)?;
        // A refusal may come, and the socket close, before the body has gone.
        let _ = socket.write_all(body);
        Reply::try_read(socket)
    }

    /// Sends `chunks` as a signed aws-chunked body that claims `length` bytes. An empty one ends it.
    pub(crate) fn send_chunks(self, length: usize, chunks: &[&[u8]]) -> Reply {
        let call = self.header("x-amz-decoded-content-length", length);
        let call = call.header("x-amz-content-sha256", "STREAMING-AWS4-HMAC-SHA256-PAYLOAD");
        let frame = |chunk: &[u8], signature: &str| {
            let size = format!("{:x};chunk-signature={signature}\r\n", chunk.len());
            [size.as_bytes(), chunk, b"\r\n"].concat()
        };
        let framed = chunks.iter().map(|chunk| frame(chunk, &sha256(b"")).len());
        let (mut socket, mut signature) = call.clone().begin(framed.sum::<usize>() as u64).unwrap();
        for chunk in chunks {
            let chained = format!("{signature}\n{}\n{}", sha256(b""), sha256(chunk));
            signature = call.sign("AWS4-HMAC-SHA256-PAYLOAD", &chained);
            let _ = socket.write_all(&frame(chunk, &signature));
        }
        Reply::read(socket)
    }

    /// Sends the head of a request whose body will have `length` bytes, and gives its signature.
    pub(crate) fn begin(mut self, length: u64) -> io::Result<(TcpStream, String)> {
        let (stamp, credential) = (
            self.stamp(),
            format!("{}/{}", self.s3.access_key, self.scope()),
        );
        if !self.is_presigned {
            self.headers.insert("x-amz-date".into(), stamp.clone());
            let hash = self.headers.entry("x-amz-content-sha256".into());
            hash.or_insert(UNSIGNED.into());
        }
        let signed = Vec::from_iter(self.headers.keys().cloned()).join(";");
        if self.is_presigned {
            self = (self.query("X-Amz-Algorithm", "AWS4-HMAC-SHA256"))
                .query("X-Amz-Credential", &credential)
                .query("X-Amz-Date", stamp)
                .query("X-Amz-SignedHeaders", &signed);
        }
        let pairs = self
            .query
            .iter()
            .map(|(name, value)| format!("{name}={value}"));
        let mut query = Vec::from_iter(pairs).join("&");
        let lines = String::from_iter(self.headers.iter().map(|(n, v)| format!("{n}:{v}\n")));
        let payload = self
            .headers
            .get("x-amz-content-sha256")
            .map_or(UNSIGNED, |hash| hash);
        let canonical = [&self.method, &self.path, &query, &lines, &signed, payload].join("\n");
        let signature = self.sign("AWS4-HMAC-SHA256", &sha256(canonical.as_bytes()));
        if self.is_presigned {
            query += &format!("&X-Amz-Signature={signature}");
        } else {
            let fields =
                format!("Credential={credential}, SignedHeaders={signed}, Signature={signature}");
            self = self.header("authorization", format!("AWS4-HMAC-SHA256 {fields}"));
        }
        let headers = self.headers.into_iter().chain(self.unsigned_headers);
        let headers =
            String::from_iter(headers.map(|(name, value)| format!("{name}: {value}\r\n")));
        let head = format!(
            "{} {}?{query} HTTP/1.1\r\n{headers}content-length: {length}\r\nconnection: close\r\n\r\n",
            self.method, self.path
        );
        let mut socket = TcpStream::connect(&self.s3.host)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.set_nodelay(true)?;
        socket.write_all(head.as_bytes())?;
        Ok((socket, signature))
    }

    fn stamp(&self) -> String {
        let time = humantime::format_rfc3339_seconds(self.time).to_string();
        time.replace(['-', ':'], "")
    }

    fn scope(&self) -> String {
        format!("{}/{}/s3/aws4_request", &self.stamp()[..8], self.region)
    }

    fn sign(&self, algorithm: &str, subject: &str) -> String {
        let mac = |key: Vec<u8>, text: &str| {
            let key = hmac::Key::new(hmac::HMAC_SHA256, &key);
            hmac::sign(&key, text.as_bytes()).as_ref().to_vec()
        };
        let (scope, secret) = (self.scope(), format!("AWS4{}", self.s3.secret_key));
        let key = scope.split('/').fold(secret.into_bytes(), mac);
        hex::encode(mac(
            key,
            &[algorithm, &self.stamp(), &scope, subject].join("\n"),
        ))
    }
}

pub(crate) fn escape(text: &str) -> String {
    utf8_percent_encode(text, ESCAPED).to_string()
}

pub(crate) fn sha256(bytes: &[u8]) -> String {
    hex::encode(digest::digest(&digest::SHA256, bytes))
}
