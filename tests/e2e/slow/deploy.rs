//! The systemd unit and the alert rules, each checked by its own tool. `manual::production` runs the unit's command.

use std::fs;

use penstock_test_support::{installed, root};

use crate::common::scratch::{PENSTOCK, Scratch, assert_has};
use crate::common::toolchains::{succeed, tool};

#[test]
fn systemd_finds_no_fault_in_the_unit() {
    let (scratch, unit) = (Scratch::new(), root().join("deploy/penstock.service"));
    let unit = fs::read_to_string(unit).unwrap().replace("/opt/penstock/bin/penstock", PENSTOCK);
    // A setting that systemd does not know is only a warning to it.
    let complaints = |unit: &str| {
        scratch.write("penstock.service", unit);
        let mut verify = tool("systemd-analyze", &scratch.path(""));
        let output = verify.args(["verify", "--man=no", "./penstock.service"]).output().unwrap();
        String::from_utf8(output.stderr).unwrap()
    };
    assert_eq!(complaints(&unit), "");
    assert_has(&complaints(&unit.replace("Restart=", "Restrat=")), "Restrat");
}

#[test]
fn each_alert_fires_for_its_fault_and_not_otherwise() {
    let mut promtool = tool(&installed("prometheus/usr/bin/promtool"), &root());
    let said = succeed(promtool.args(["test", "rules", "tests/e2e/slow/alerts.test.yml"]));
    assert_has(&said, "SUCCESS");
}
