//! A real Prometheus that scrapes one daemon each second, with the project's alerts.

use std::process::Command;

use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;
use xtask::{Process, free_port, repository};

use super::{Daemon, http_get, read_file, until};

pub struct Prometheus {
    address: String,
    _server: Process,
    _folder: TempDir,
}

pub fn promtool(arguments: &[&str]) -> Command {
    let mut command = Command::new(xtask::prometheus("promtool").unwrap());
    command.args(arguments).current_dir(repository());
    command
}

impl Prometheus {
    pub fn scraping(daemon: &Daemon) -> Self {
        let (folder, address) = (TempDir::new().unwrap(), format!("127.0.0.1:{}", free_port().unwrap()));
        let settings = json!({
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [repository().join("dashboards/alerts.yml")],
            "scrape_configs": [{"job_name": "walgraph", "static_configs": [{"targets": [daemon.address()]}]}],
        });
        std::fs::write(folder.path().join("prometheus.yml"), settings.to_string()).unwrap();
        let mut command = Command::new(xtask::prometheus("prometheus").unwrap());
        command.current_dir(&folder).args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"]);
        command.arg(format!("--web.listen-address={address}"));
        let is_ready =
            || http_get(&format!("http://{address}/-/ready")).is_ok_and(|(status, _)| status == 200);
        let server =
            Process::serve(&mut command, Signal::KILL, &folder.path().join("log"), is_ready).unwrap();
        let prometheus = Self { address, _server: server, _folder: folder };
        until("Prometheus has scraped", || prometheus.values("up") == [1.0]);
        prometheus
    }

    /// Of every panel, as Grafana would fill them in.
    pub fn dashboard_queries(&self, daemon: &Daemon) -> Vec<String> {
        let dashboard: Value = serde_json::from_str(&read_file("dashboards/walgraph.json")).unwrap();
        let panels = dashboard["panels"].as_array().unwrap().iter().filter(|panel| panel["type"] != "row");
        let filled = |query: &Value| {
            let query = query["expr"].as_str().unwrap().replace("$__rate_interval", "1m");
            query.replace("$job", "walgraph").replace("$instance", &daemon.address())
        };
        panels.flat_map(|panel| panel["targets"].as_array().unwrap()).map(filled).collect()
    }

    /// One for each series.
    pub fn values(&self, query: &str) -> Vec<f64> {
        self.series(query).iter().map(|it| it["value"][1].as_str().unwrap().parse().unwrap()).collect()
    }

    /// Waits until just these alerts are firing, and no other is pending.
    #[track_caller]
    pub fn await_alerts(&self, expected: &[&str]) {
        until(&format!("the alerts are {expected:?}"), || {
            let alerts = self.series("ALERTS");
            let is_firing = |name: &&str| {
                alerts
                    .iter()
                    .any(|it| it["metric"]["alertname"] == *name && it["metric"]["alertstate"] == "firing")
            };
            // On a slow machine any incident lasts long enough for this one.
            let others = alerts.iter().filter(|it| it["metric"]["alertname"] != "WalgraphLagging");
            others.count() == expected.len() && expected.iter().all(is_firing)
        });
    }

    fn series(&self, query: &str) -> Vec<Value> {
        let query: String = url::form_urlencoded::byte_serialize(query.as_bytes()).collect();
        let (status, answer) =
            http_get(&format!("http://{}/api/v1/query?query={query}", self.address)).unwrap();
        assert_eq!(status, 200, "{answer}");
        serde_json::from_str::<Value>(&answer).unwrap()["data"]["result"].as_array().unwrap().clone()
    }
}
