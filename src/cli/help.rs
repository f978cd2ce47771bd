//! The list of commands in `--help`, grouped by job. clap has only one heading for them all.

use super::wrap::wrap;

const GROUPS: [(&str, &[&str]); 7] = [
    ("Setup commands", &["demo", "init", "policy", "mapping"]),
    ("Publishing commands", &["build", "serve", "keys"]),
    (
        "Inspection commands",
        &["status", "diff", "explain", "log", "check", "verify"],
    ),
    (
        "Emergency commands",
        &["freeze", "thaw", "rollback", "backup", "restore"],
    ),
    (
        "Registry commands",
        &["domain", "host", "registrar", "tick", "import", "export"],
    ),
    (
        "Secondary commands",
        &["secondary-config", "tsig", "notify", "fetch"],
    ),
    ("Other commands", &[]),
];

/// A command that no group names is listed in the last one.
pub fn with_groups(command: clap::Command) -> clap::Command {
    let mut list = String::new();
    for (heading, names) in GROUPS {
        let mut members = Vec::from_iter(names.iter().filter_map(|it| command.find_subcommand(it)));
        if names.is_empty() {
            let has_group = |name| GROUPS.iter().any(|(_, names)| names.contains(&name));
            members.extend(
                command
                    .get_subcommands()
                    .filter(|it| !has_group(it.get_name())),
            );
        }
        list += &format!("{heading}:\n");
        for member in members {
            let about = member.get_about().map(ToString::to_string);
            let start = format!("  {:18}", member.get_name());
            list += &wrap(&start, &about.unwrap_or_default());
        }
        list.push('\n');
    }
    command.help_template(format!(
        "{{about}}\n\n{{usage-heading}} {{usage}}\n\n{list}Options:\n{{options}}{{after-help}}"
    ))
}
