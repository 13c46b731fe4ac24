//! Talking to a running cluster.

pub(crate) mod options;

use std::io::{self, Read};
use std::num::NonZeroUsize;
use std::path::Path;

use bytes::Bytes;
use futures::{Stream, StreamExt, stream};
use planaria_controller::internal::DirectClient;
use planaria_controller::{Client as AsyncClient, Trust};
use planaria_protocol::Keyring;
use tokio::runtime::Runtime;
use tokio::sync::{mpsc, oneshot};

pub use self::options::ClientOptions;
use crate::options::flag_defaults;
use crate::runtime::new_runtime;
use crate::{ClientError, Error, ObjectPage, ObjectStatus, PutOptions, Status};

const CHUNK_BYTES: usize = 256 << 10;

/// A client of a cluster's controller.
pub struct Client {
    inner: AsyncClient,
    direct: Option<DirectClient>,
    runtime: Runtime,
}

/// The options of [`Client::list`]. The default lists everything.
#[derive(clap::Args, Clone, Debug)]
#[non_exhaustive]
pub struct ListOptions {
    /// Only names that start with this, such as BUCKET/
    pub prefix: Option<String>,
    /// Only names that sort after this
    #[arg(long, value_name = "NAME", allow_hyphen_values = true)]
    pub after: Option<String>,
    /// Stop after this many
    #[arg(long, value_name = "N")]
    pub limit: Option<NonZeroUsize>,
    /// How many to ask the controller for at a time
    #[arg(long, value_name = "N", default_value_t = ObjectPage::MAX_OBJECTS)]
    pub page_size: usize,
}

impl Default for ListOptions {
    fn default() -> Self {
        flag_defaults()
    }
}

impl Client {
    /// Finds the token and checks the URL. It sends nothing yet.
    pub fn new(options: &ClientOptions) -> Result<Self, Error> {
        let trust = options.ca_file.clone().map_or(Trust::System, Trust::File);
        let inner = AsyncClient::trusting(&options.url, options::api_token(options)?, &trust);
        let (inner, runtime) = (inner.map_err(failure)?, new_runtime(None)?);
        Ok(Self {
            inner,
            direct: None,
            runtime,
        })
    }

    /// Has puts and gets move their data between this machine and the nodes, as `--direct` does. It
    /// attaches to the controller now. A cluster that encrypts needs the file of its key here.
    pub fn direct(mut self, encryption_key: Option<&Path>) -> Result<Self, Error> {
        let keys = encryption_key.map(Keyring::read).transpose();
        let keys = keys.map_err(|error| Error::Failed(error.to_string()))?;
        self.direct = Some(request(&self, |api| {
            DirectClient::attach(api.clone(), keys)
        })?);
        Ok(self)
    }

    /// Stores all of `input`, and returns how the object stands, unless someone has deleted it
    /// already. A `size` that is known helps the controller to choose the code.
    pub fn put(
        &self,
        name: &str,
        input: impl Read + Send + 'static,
        size: Option<u64>,
        options: &PutOptions,
    ) -> Result<Option<ObjectStatus>, Error> {
        let (chunks, mut read_error) = chunks(input);
        let stored = match &self.direct {
            Some(direct) => request(self, |_| direct.put(name, options, size, chunks.boxed())),
            None => request(self, |api| api.put(name, options, size, chunks)),
        };
        stored.map_err(|error| read_error.try_recv().map_or(error, Error::Input))
    }

    /// An object's size, and its bytes as they arrive. The chunks end in an error if they end early.
    pub fn get(
        &self,
        name: &str,
    ) -> Result<(u64, impl Iterator<Item = Result<Bytes, Error>> + use<'_>), Error> {
        let (size, mut chunks) = match &self.direct {
            Some(direct) => request(self, |_| direct.get(name))?,
            None => request(self, |api| api.get(name))?,
        };
        let next = move || Some(self.runtime.block_on(chunks.next())?.map_err(failure));
        Ok((size, std::iter::from_fn(next)))
    }

    /// Lists objects a page at a time, so that a long listing never holds the controller up.
    pub fn list(&self, options: &ListOptions) -> Result<ObjectPage, Error> {
        let prefix = options.prefix.as_deref().unwrap_or_default();
        let mut left = options.limit.map_or(usize::MAX, NonZeroUsize::get);
        let mut all = ObjectPage::default();
        all.next = Some(options.after.clone().unwrap_or_default());
        while let Some(after) = all.next.as_deref().filter(|_| left > 0) {
            let limit = left.min(options.page_size);
            let page = request(self, |api| api.list_page(prefix, after, limit))?;
            left = left.saturating_sub(page.objects.len());
            all.objects.extend(page.objects);
            (all.next, all.locked) = (page.next, page.locked);
        }
        Ok(all)
    }

    /// Deletes an object.
    pub fn remove(&self, name: &str) -> Result<(), Error> {
        request(self, |api| api.remove(name))
    }

    /// The cluster's nodes and its repair traffic, with only the objects that are nearest loss.
    pub fn summary(&self) -> Result<Status, Error> {
        request(self, AsyncClient::summary)
    }
}

/// Makes any request of the controller's API, and waits for the answer.
pub fn request<'a, T, F: Future<Output = Result<T, ClientError>>>(
    client: &'a Client,
    send: impl FnOnce(&'a AsyncClient) -> F,
) -> Result<T, Error> {
    let answer = client.runtime.block_on(send(&client.inner));
    answer.map_err(failure)
}

fn failure(error: ClientError) -> Error {
    match error {
        ClientError::BadUrl(_) | ClientError::BadRequest(_) => Error::BadOptions(error.to_string()),
        _ => Error::Cluster(error),
    }
}

/// Reads on a thread of its own, since a pipe may block for ever. An error ends the chunks, which
/// aborts the put, and also arrives on the second channel.
fn chunks(
    mut input: impl Read + Send + 'static,
) -> (
    impl Stream<Item = io::Result<Bytes>>,
    oneshot::Receiver<io::Error>,
) {
    let ((sender, mut receiver), (failed, read_error)) = (mpsc::channel(2), oneshot::channel());
    std::thread::spawn(move || {
        loop {
            let mut chunk = vec![0; CHUNK_BYTES];
            let chunk = match input.read(&mut chunk) {
                Ok(0) => break,
                Ok(length) => Bytes::from(chunk).slice(..length),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => {
                    let kind = error.kind();
                    let _ = failed.send(error);
                    let _ = sender.blocking_send(Err(kind.into()));
                    break;
                }
            };
            if sender.blocking_send(Ok(chunk)).is_err() {
                break;
            }
        }
    });
    (
        stream::poll_fn(move |context| receiver.poll_recv(context)),
        read_error,
    )
}
