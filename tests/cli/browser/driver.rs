//! A chromedriver process, and WebDriver calls to it.

use std::io::{BufRead, BufReader, ErrorKind};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;

use anyhow::{Result, ensure};
use reqwest::{Client, Method};
use serde_json::Value;
use tokio::runtime::{Builder, Runtime};

use super::PATIENCE;

pub(super) struct Driver {
    process: Child,
    port: u16,
    client: Client,
    runtime: Runtime,
}

impl Driver {
    /// Starts chromedriver on a free loopback port, unless it is not installed.
    pub(super) fn start() -> Option<Self> {
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        let client = Client::builder().no_proxy().timeout(PATIENCE).build();
        let client = client.unwrap();
        let spawned = Command::new("chromedriver")
            .arg("--port=0")
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn();
        let mut driver = match spawned {
            Err(error) if error.kind() == ErrorKind::NotFound => return None,
            spawned => Self {
                process: spawned.expect("chromedriver does not start"),
                port: 0,
                client,
                runtime,
            },
        };

        let stdout = BufReader::new(driver.process.stdout.take().unwrap());
        let (announce, announced) = mpsc::sync_channel(1);
        // It reads on to the end, so that chromedriver never blocks on a full pipe.
        std::thread::spawn(move || {
            for line in stdout.lines().map_while(Result::ok) {
                if let Some((_, port)) = line.split_once("successfully on port ") {
                    let _ = announce.try_send(port.trim_end_matches('.').parse().unwrap());
                }
            }
        });
        driver.port = (announced.recv_timeout(PATIENCE)).expect("chromedriver named no port");
        Some(driver)
    }

    /// One WebDriver command, and its value.
    pub(super) fn call(&self, method: Method, path: &str, body: &Value) -> Result<Value> {
        let url = format!("http://127.0.0.1:{}/{path}", self.port);
        self.runtime.block_on(async {
            let response = self.client.request(method, url).json(body).send().await?;
            let succeeded = response.status().is_success();
            let value = response.json::<Value>().await?["value"].take();
            ensure!(succeeded, "{path}: {}", value["message"]);
            Ok(value)
        })
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
