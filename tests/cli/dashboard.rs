//! The controller's dashboard, in a browser, on a cluster of real processes.

use reqwest::StatusCode;

use crate::browser::Browser;
use crate::cluster::{Cluster, eventually};

const MARKUP: &str = "<img src=x onerror=alert(1)>";
const SETTINGS: &str = "--grace 0 -n 4 -k 2 -d 3 --tau 3 --lambda 1/min --mu 1";

#[track_caller]
fn sees(browser: &Browser, words: &str) {
    browser.wait_until(&format!("showed {words:?}"), || {
        browser.text().contains(words)
    });
}

fn enter(browser: &Browser, token: &str) {
    browser.eval(&format!(
        "document.querySelector('#token').value = {token:?}"
    ));
    browser.click("#unlock button");
}

fn has_the_name(browser: &Browser) -> bool {
    browser.eval("document.documentElement.outerHTML.includes('onerror')") == true
}

#[test]
fn a_killed_node_and_its_repair_show_up_and_names_only_with_the_token() {
    let Some(browser) = Browser::start() else {
        return;
    };
    let mut cluster = Cluster::start(0, SETTINGS);
    browser.open(&cluster.url());
    sees(&browser, "No node has joined");
    sees(&browser, "Nothing is stored");

    cluster.add_nodes(4, "");
    cluster.put(MARKUP, 100_000, "");
    sees(&browser, "4 of 4");
    sees(&browser, "97.7\u{a0}KiB");
    sees(&browser, "as it was told");
    cluster.depart(&[0]);
    sees(&browser, "1 object waiting for repair");
    assert_eq!(browser.count(".pool .departed"), 1);
    assert_eq!(browser.count(".fragments .held"), 3);

    cluster.add_nodes(1, "--advertise 127.0.0.1:1");
    sees(&browser, "1 finished");
    sees(&browser, "Routes: 1 dial-back, 3 direct.");
    assert_eq!(browser.count(".fragments .held"), 4);
    for line in [
        "#bytes .measured",
        "#bytes .predicted",
        "#rate .measured",
        "#rate .predicted",
    ] {
        let rises = format!("document.querySelector('{line}').getBBox().height > 0");
        browser.wait_until(&format!("drew {line}"), || browser.eval(&rises) == true);
    }
    assert!(!has_the_name(&browser));

    enter(&browser, &cluster.token());
    sees(&browser, "repair finished");
    sees(&browser, "set by --tau");
    assert_eq!(
        browser.eval("document.querySelector('#objects .name').innerText"),
        MARKUP
    );
    assert_eq!(browser.count("img"), 0);
    let kept = "JSON.stringify([localStorage, sessionStorage, document.cookie, location.href,
        performance.getEntries(), document.querySelector('#token').value])";
    let kept = browser.eval(kept).to_string();
    assert!(kept.contains("v1/dashboard") && !kept.contains(&cluster.token()));
    for width in [1280, 375] {
        browser.set_width(width);
        let fits = "document.documentElement.scrollWidth <= innerWidth";
        assert_eq!(browser.eval(fits), true, "at {width} pixels");
    }
    browser.click("#lock");
    assert!(!has_the_name(&browser));
    assert_eq!(browser.console_errors(), [""; 0]);

    enter(&browser, "wrong");
    sees(&browser, "not this controller's API token");
    cluster.controller.kill();
    sees(&browser, "unreachable");
    cluster.nodes.iter_mut().for_each(|node| node.kill());
    cluster.controller.start();
    sees(&browser, "0 finished");
    sees(&browser, "is catching up");
    assert!(!browser.text().contains("unreachable"));
}

#[test]
fn the_page_has_a_strict_policy_and_its_open_data_names_nothing() {
    let cluster = Cluster::start(4, SETTINGS);
    cluster.put("payroll", 1000, "");
    let http = reqwest::Client::builder().no_proxy().build().unwrap();
    let get = |path: &str, token: &str| {
        cluster.runtime.block_on(async {
            let request = http.get(cluster.url() + path).bearer_auth(token);
            let response = request.send().await.unwrap();
            let (status, headers) = (response.status(), response.headers().clone());
            (status, headers, response.text().await.unwrap())
        })
    };
    let named = || Some(get("/v1/dashboard", &cluster.token())).filter(|r| r.2.contains("payroll"));
    let (_, headers, _) = eventually("the object is listed", named);
    assert_eq!(headers["cache-control"], "no-store");
    assert_eq!(get("/v1/dashboard", "wrong").0, StatusCode::UNAUTHORIZED);
    let (_, _, open) = get("/dashboard/overview", "wrong");
    assert!(
        open.contains(r#""live":4"#) && !open.contains("payroll"),
        "{open}"
    );

    let (_, headers, _) = get("/", "wrong");
    let policy = headers["content-security-policy"].to_str().unwrap();
    assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"));
}
