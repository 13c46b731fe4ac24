//! Gateways in processes of their own, beside a test cluster.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicU32, Ordering};

use planaria_controller::Client;

use super::{Cluster, Daemon, PATIENCE, wait_until};

impl Cluster {
    /// The words that start a gateway for every controller that the cluster has now.
    pub(crate) fn gateway_words(&self) -> String {
        let token = self.controller.data.join("tokens/gateway");
        format!(
            "gateway --controller {} --token-file {} --http 127.0.0.1:0",
            self.controller_addresses(),
            token.display()
        )
    }

    /// Starts a gateway with `flags`, such as `--s3 127.0.0.1:0`, and waits until it is attached.
    pub(crate) fn start_gateway(&self, flags: &str) -> Daemon {
        static STARTED: AtomicU32 = AtomicU32::new(0);
        let data = format!("gateway-{}", STARTED.fetch_add(1, Ordering::Relaxed));
        let words = format!("{} {flags}", self.gateway_words());
        let gateway = Daemon::spawn(&self.path(&data), &words);
        gateway.wait_for_log("attached to the controller");
        gateway
    }

    /// A client that goes through this gateway.
    pub(crate) fn client_of(&self, gateway: &Daemon) -> Client {
        Client::new(&gateway.url(), self.token().parse().unwrap()).unwrap()
    }

    /// The client that the library offers, at this URL.
    pub(crate) fn library_client(&self, url: &str) -> planaria::Client {
        let mut options = planaria::ClientOptions::default();
        options.url = url.into();
        options.token_file = Some(self.controller.data.join("tokens/api"));
        planaria::Client::new(&options).unwrap()
    }
}

impl Daemon {
    pub(crate) fn url(&self) -> String {
        format!("http://{}", self.says("http"))
    }

    /// The status and the text of the reply to a `GET` with no token.
    pub(crate) fn ask(&self, path: &str) -> (u16, String) {
        let mut socket = TcpStream::connect(self.says("http")).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let request = format!("GET {path} HTTP/1.1\r\nConnection: close\r\n\r\n");
        socket.write_all(request.as_bytes()).unwrap();
        let mut reply = String::new();
        socket.read_to_string(&mut reply).unwrap();
        (reply[9..12].parse().unwrap(), reply)
    }

    /// Waits until a gateway's `/readyz` says this.
    #[track_caller]
    pub(crate) fn wait_for_readiness(&self, is_ready: bool) {
        let status = if is_ready { 200 } else { 503 };
        wait_until(&format!("/readyz gives {status}"), || {
            self.ask("/readyz").0 == status
        });
    }
}
