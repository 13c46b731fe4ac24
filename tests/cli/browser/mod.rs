//! Headless Chromium for tests. It resolves only our loopback addresses, so it cannot call out.
//!
//! Calls block, so use it from a plain `#[test]`:
//! `let Some(browser) = Browser::start() else { return };`

use std::path::Path;
use std::time::{Duration, Instant};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Method;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::optional;

mod driver;

use driver::Driver;

/// The longest wait for anything.
const PATIENCE: Duration = Duration::from_secs(90);

const FLAGS: [&str; 11] = [
    "--headless",
    // The sandbox does not start as root or in most containers, and only our own pages are opened.
    "--no-sandbox",
    "--disable-dev-shm-usage",
    "--disable-gpu",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND , EXCLUDE 127.0.0.1 , EXCLUDE 127.0.0.2",
    // Over a pipe, Chromium opens no port and ends when chromedriver does.
    "--remote-debugging-pipe",
];

/// One window. Dropping it ends the browser and removes its profile.
pub(crate) struct Browser {
    driver: Driver,
    session: String,
    _profile: TempDir,
}

impl Browser {
    /// Starts a browser, or reports the test as skipped where there is none.
    pub(crate) fn start() -> Option<Self> {
        let Some(driver) = Driver::start() else {
            optional::skip("chromedriver is not installed (on Debian: chromium-driver)");
            return None;
        };
        let profile = TempDir::new().unwrap();
        let mut flags = FLAGS.map(String::from).to_vec();
        flags.push(format!("--user-data-dir={}", profile.path().display()));
        let wishes = json!({"capabilities": {"alwaysMatch": {
            "goog:chromeOptions": {"args": flags},
            "goog:loggingPrefs": {"browser": "ALL"},
        }}});
        let session = driver.call(Method::POST, "session", &wishes).unwrap();
        Some(Self {
            driver,
            session: format!("session/{}", session["sessionId"].as_str().unwrap()),
            _profile: profile,
        })
    }

    /// Opens an address and waits for it to load.
    pub(crate) fn open(&self, url: &str) {
        self.post("url", json!({ "url": url }));
    }

    /// Opens a file, given by its absolute path.
    pub(crate) fn open_file(&self, path: &Path) {
        const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/');
        let path = utf8_percent_encode(path.to_str().unwrap(), RESERVED);
        self.open(&format!("file://{path}"));
    }

    /// Makes the page `width` pixels wide, even below the least width of a window.
    pub(crate) fn set_width(&self, width: u32) {
        let size = json!({"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": false});
        self.devtools("Emulation.setDeviceMetricsOverride", size);
    }

    /// Sends what the page saves into `folder`.
    pub(crate) fn download_to(&self, folder: &Path) {
        let behaviour = json!({"behavior": "allow", "downloadPath": folder});
        self.devtools("Browser.setDownloadBehavior", behaviour);
    }

    /// The value of a JavaScript expression in the page.
    pub(crate) fn eval(&self, expression: &str) -> Value {
        let script = format!("return ({expression});");
        self.post("execute/sync", json!({"script": script, "args": []}))
    }

    /// How many elements match a CSS selector.
    pub(crate) fn count(&self, selector: &str) -> u64 {
        let count = self.eval(&format!("document.querySelectorAll({selector:?}).length"));
        count.as_u64().unwrap()
    }

    /// The text that a reader sees.
    pub(crate) fn text(&self) -> String {
        self.eval("document.body.innerText")
            .as_str()
            .unwrap()
            .into()
    }

    /// Clicks the first element that matches a CSS selector.
    pub(crate) fn click(&self, selector: &str) {
        let found = self.post(
            "element",
            json!({"using": "css selector", "value": selector}),
        );
        let id = found.as_object().unwrap().values().next().unwrap();
        self.post(
            &format!("element/{}/click", id.as_str().unwrap()),
            json!({}),
        );
    }

    /// Waits until `condition` holds. If it never does, the test fails with the page's text.
    #[track_caller]
    pub(crate) fn wait_until(&self, what: &str, mut condition: impl FnMut() -> bool) {
        let deadline = Instant::now() + PATIENCE;
        while !condition() {
            assert!(Instant::now() < deadline, "never {what}:\n{}", self.text());
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    /// The errors that reached the console since the last call, failed requests included.
    pub(crate) fn console_errors(&self) -> Vec<String> {
        let log = self.post("se/log", json!({"type": "browser"}));
        let entries = log.as_array().unwrap().iter();
        let errors = entries.filter(|entry| entry["level"] == "SEVERE");
        errors.map(|entry| entry["message"].to_string()).collect()
    }

    fn devtools(&self, command: &str, parameters: Value) {
        self.post(
            "goog/cdp/execute",
            json!({"cmd": command, "params": parameters}),
        );
    }

    fn post(&self, command: &str, body: Value) -> Value {
        let path = format!("{}/{command}", self.session);
        self.driver.call(Method::POST, &path, &body).unwrap()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = self.driver.call(Method::DELETE, &self.session, &json!({}));
    }
}
