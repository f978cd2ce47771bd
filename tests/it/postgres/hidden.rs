//! Rows that row-level security hides are an error, as one of them may be a hold.

use super::cluster::Cluster;
use super::registries::{namingo, namingo_with_feed, registry, settings, site};
use super::{PLAIN, publishes, register};
use crate::harness::Site;

const HOLD: &str = "INSERT INTO domain_status VALUES (1, 'serverHold')";

#[track_caller]
fn assert_refused(site: &Site, table: &str) {
    let before = site.zone("koeln");
    site.run("build").exits(2).says(table).says("BYPASSRLS");
    site.run("check").exits(1).says("BYPASSRLS");
    assert_eq!(site.zone("koeln"), before);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_policy_on_a_table_stops_the_build_unless_the_url_asks_for_it() {
    let (cluster, site) = namingo_with_feed();
    cluster.sql(HOLD);
    site.ok("build");
    cluster.sql("ALTER ROLE reader SET row_security = on");
    for table in ["domain_status", "secdns", "zonegen_change"] {
        cluster.sql(&format!("ALTER TABLE {table} ENABLE ROW LEVEL SECURITY"));
        assert_refused(&site, table);
        cluster.sql(&format!("ALTER TABLE {table} DISABLE ROW LEVEL SECURITY"));
    }

    cluster.sql(
        "ALTER TABLE domain ENABLE ROW LEVEL SECURITY; CREATE POLICY ours ON domain USING (id = 1)",
    );
    let asking = "/postgres?options=-crow_security=on\"";
    site.configure(&settings(&cluster, "namingo").replace("/postgres\"", asking));
    site.ok("build --full");
    assert!(!publishes(&site, "two.koeln"));

    cluster.sql("ALTER ROLE reader BYPASSRLS");
    site.configure(&settings(&cluster, "namingo"));
    site.ok("build --full");
    assert!(publishes(&site, "two.koeln") && !publishes(&site, "one.koeln"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_policy_behind_a_view_or_a_function_stops_the_build_too() {
    let cluster = registry(&namingo());
    cluster.sql(&format!(
        "{HOLD}; CREATE ROLE middle; GRANT SELECT ON domain_status TO middle;
         CREATE VIEW by_view AS TABLE domain_status; ALTER VIEW by_view OWNER TO middle;
         CREATE FUNCTION by_function() RETURNS SETOF domain_status SECURITY DEFINER
             LANGUAGE plpgsql AS 'BEGIN RETURN QUERY TABLE domain_status; END';
         ALTER FUNCTION by_function OWNER TO middle; ALTER ROLE reader BYPASSRLS"
    ));
    let site = site(&cluster, "own.toml");
    let text = site.ok("mapping namingo").stdout;
    for source in ["FROM by_view", "FROM by_function()"] {
        site.write("own.toml", text.replace("FROM domain_status", source));
        assert!(!publishes(&site, "one.koeln"));
        cluster.sql("ALTER TABLE domain_status ENABLE ROW LEVEL SECURITY");
        assert_refused(&site, "domain_status");
        cluster.sql("ALTER TABLE domain_status DISABLE ROW LEVEL SECURITY");
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_policy_on_zonegens_own_tables_stops_the_build_too() {
    let cluster = Cluster::start();
    cluster.sql("CREATE ROLE owner LOGIN; GRANT ALL ON SCHEMA public TO owner");
    let url = cluster.url_for("owner");
    let site = Site::on_sqlite(&format!("{PLAIN}[store]\nurl = \"{url}\""));
    register(&site, 2);
    site.ok("build");
    cluster.sql("ALTER TABLE host ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY");
    site.run("build --full").exits(2).says("BYPASSRLS");
}
