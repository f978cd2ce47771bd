//! `zonegen check`.

use serde_json::json;

use crate::cli::table::count;
use crate::cli::wrap::for_stdout;
use crate::cli::{Context, Exit, Outcome};
use crate::config::{ConfigError, Settings};
use crate::inspect::{self, Area, CheckReport, FaultOwner, Finding};

#[derive(clap::Args)]
pub struct CheckArgs {
    /// Whose faults give exit code 1. With -q, only these faults are printed
    #[arg(long, value_name = "WHOSE", value_enum, default_value_t = FailOn::All)]
    fail_on: FailOn,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum FailOn {
    All,
    Operator,
}

pub fn run(args: &CheckArgs, context: &Context) -> Outcome {
    let progress = context.progress("checking");
    let report = match Settings::load(&context.config) {
        Ok(settings) => inspect::check(&settings, context.time_to_read(&settings)?),
        Err(error @ ConfigError::Invalid { .. }) => CheckReport {
            faults: vec![Finding {
                owner: FaultOwner::Operator,
                area: Area::Settings,
                zone: None,
                message: error.to_string(),
            }],
            suggestions: Vec::new(),
        },
        Err(error) => return Err(error.into()),
    };
    drop(progress);
    for suggestion in &report.suggestions {
        context.warn(suggestion);
    }
    let counts =
        |fault: &&Finding| args.fail_on == FailOn::All || fault.owner == FaultOwner::Operator;
    let failing = Vec::from_iter(report.faults.iter().filter(counts));
    let document = json!({
        "ok": failing.is_empty(),
        "faults": report.faults,
        "suggestions": report.suggestions,
    });
    context.answer(&document, || {
        if context.quiet {
            return faults_text(&failing);
        }
        if report.faults.is_empty() {
            return "no faults found".to_owned();
        }
        faults_text(&Vec::from_iter(&report.faults))
    })?;
    Ok(Exit::found_if(!failing.is_empty()))
}

/// There may be thousands of the registrants', so the operator's come last, where they stay in view.
fn faults_text(faults: &[&Finding]) -> String {
    let mut blocks = Vec::new();
    for (owner, whom) in [
        (FaultOwner::Registrant, "registrants and their registrars"),
        (FaultOwner::Operator, "you, the operator"),
    ] {
        let own = faults.iter().filter(|fault| fault.owner == owner);
        let lines = Vec::from_iter(own.map(|fault| line(fault)));
        if !lines.is_empty() {
            let heading = format!("{} for {whom}:\n", count(lines.len(), "fault"));
            blocks.push(heading + &lines.concat());
        }
    }
    for_stdout(blocks.join("\n"))
}

fn line(fault: &Finding) -> String {
    let area = json!(fault.area);
    let area = area.as_str().unwrap_or_default();
    let message = &fault.message;
    match &fault.zone {
        // A fault in the data starts with a domain's name, which shows the zone.
        Some(zone) if fault.area != Area::Data => format!("{area} of {zone}: {message}\n"),
        _ => format!("{area}: {message}\n"),
    }
}
