//! `zonegen check`.

use serde_json::json;

use crate::cli::table::count;
use crate::cli::{Context, Exit, Outcome};
use crate::config::{ConfigError, Settings};
use crate::inspect::{self, Area, CheckReport, Finding};

pub fn run(context: &Context) -> Outcome {
    let progress = context.progress("checking");
    let report = match Settings::load(&context.config) {
        Ok(settings) => inspect::check(&settings, context.time_to_read(&settings)?),
        Err(error @ ConfigError::Invalid { .. }) => CheckReport {
            faults: vec![Finding {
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
    let faults = &report.faults;
    let document = json!({
        "ok": faults.is_empty(),
        "faults": faults,
        "suggestions": report.suggestions,
    });
    if faults.is_empty() {
        context.report(&document, || "no faults found".to_owned())?;
        return Ok(Exit::Done);
    }
    let line = |fault: &Finding| {
        let area = json!(fault.area);
        let area = area.as_str().unwrap_or_default();
        let message = &fault.message;
        match &fault.zone {
            // A fault in the data starts with a domain's name, which shows the zone.
            Some(zone) if fault.area != Area::Data => format!("{area} of {zone}: {message}\n"),
            _ => format!("{area}: {message}\n"),
        }
    };
    let text = || faults.iter().map(line).collect::<String>() + &count(faults.len(), "fault");
    context.answer(&document, text)?;
    Ok(Exit::Found)
}
