//! `zonegen explain`.

use serde_json::json;

use crate::cli::wrap::for_stdout;
use crate::cli::{Context, Exit, Failure, Outcome};
use crate::dns::Name;
use crate::inspect::{self, Explanation};
use crate::registry::Reasons;

#[derive(clap::Args)]
pub struct ExplainArgs {
    /// A domain, in Unicode or as xn--
    #[arg(value_parser = Name::from_stored)]
    name: Name,
}

pub fn run(ExplainArgs { name }: &ExplainArgs, context: &Context) -> Outcome {
    let settings = context.settings()?;
    let Some(zone) = settings.zone_of(name.view()) else {
        let mut failure = Failure::refused(format!(
            "{} is not in any zone of the settings; give a domain's full name",
            name.view().friendly()
        ));
        failure.details.extend([
            ("name".to_owned(), json!(name)),
            ("published".to_owned(), json!(false)),
            ("reasons".to_owned(), json!(Reasons::NOT_REGISTERED)),
        ]);
        return Err(failure);
    };
    let explanation = inspect::explain(&settings, zone, name, context.time_to_read(&settings)?)?;
    context.answer(&explanation, || text(&explanation))?;
    Ok(Exit::Done)
}

fn text(explanation: &Explanation) -> String {
    let Explanation {
        name,
        published,
        in_zone,
        pending,
        ..
    } = explanation;
    let verdict = verdict(explanation);
    let mut lines = vec![format!("{} {verdict}", name.view().friendly())];
    let reasons = explanation.reasons.iter();
    lines.extend(reasons.map(|reason| format!("  {}: {}", reason.name(), reason.meaning())));
    if !explanation.status.is_empty() {
        let nameservers: Vec<_> = explanation
            .nameservers
            .iter()
            .map(Name::to_string)
            .collect();
        lines.push(format!("Status:       {}", explanation.status.join(", ")));
        let nameservers = nameservers.join(", ");
        lines.push(for_stdout(format!("Nameservers:  {nameservers}")));
    }
    if let (Some(serial), Some(at)) = (explanation.serial, explanation.changed_at) {
        lines.push(format!("Last changed: serial {serial}, at {at}"));
    }
    if *pending {
        let state = match (in_zone, published) {
            (false, _) => "is not in the zone yet",
            (true, false) => "is still in the zone",
            (true, true) => "still has its old records in the zone",
        };
        lines.push(format!(
            "A change is waiting: the domain {state}. See `zonegen diff`."
        ));
    }
    if !explanation.records.is_empty() {
        lines.push("In the zone now:".to_owned());
        lines.extend(
            explanation
                .records
                .iter()
                .map(|record| format!("  {record}")),
        );
    }
    lines.extend(
        explanation
            .notes
            .iter()
            .map(|note| for_stdout(format!("Note: {note}."))),
    );
    lines.join("\n")
}

/// Where the zone and the store differ, it begins with what resolvers get.
fn verdict(explanation: &Explanation) -> &'static str {
    let is_registered = explanation.reasons != Reasons::NOT_REGISTERED;
    match (explanation.in_zone, explanation.published) {
        (false, true) if explanation.pending => {
            "is not in the zone yet, but is ready to be published"
        }
        (_, true) => "is published",
        (true, false) if !explanation.pending => "is in the zone, because the template has it",
        (true, false) if is_registered => "is still in the zone, although it is withheld",
        (true, false) => "is still in the zone, although the store does not have it",
        (false, false) if is_registered => "is withheld",
        (false, false) => "is not published",
    }
}
