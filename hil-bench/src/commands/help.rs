//! The list of commands in `hil-bench --help`, grouped by task.

use clap::Command;

/// Each task with its commands. One that is in none is listed under [`REST`].
const TASKS: [(&str, &[&str]); 6] = [
    (
        "Run experiments",
        &["init", "run", "calibrate", "sweep", "test"],
    ),
    ("Predict chatter", &["stability", "lobes", "tune"]),
    ("Use measured data", &["inspect", "modes", "fit", "chatter"]),
    ("Look at recordings", &["view", "export", "replay"]),
    ("Commission a rig", &["scan", "doctor", "rig"]),
    ("Plan face milling", &["clamp", "deflection", "oblique"]),
];
const REST: &str = "Set up an editor or a shell";

/// `program`, with a help that lists its commands under their tasks.
pub fn grouped(program: Command) -> Command {
    let all = program.get_subcommands().map(Command::get_name);
    let rest: Vec<_> = all
        .filter(|name| TASKS.iter().all(|task| !task.1.contains(name)))
        .collect();
    let heading = *program.get_styles().get_header();
    let mut template = "{about-with-newline}\n{usage-heading} {usage}\n\n".to_owned();
    for (task, names) in TASKS.into_iter().chain([(REST, &rest[..])]) {
        // clap has one heading for all commands, so each group is laid out as a program of its own.
        let commands = names
            .iter()
            .filter_map(|name| program.find_subcommand(name));
        let list = Command::new("group")
            .disable_help_subcommand(true)
            .help_template("{subcommands}")
            .subcommands(
                commands
                    .zip(0..)
                    .map(|(it, place)| it.clone().display_order(place)),
            )
            .render_help();
        template += &format!("{heading}{task}:{heading:#}\n{}\n", list.ansi());
    }
    template += &format!("{heading}Options:{heading:#}\n{{options}}{{after-help}}");
    program.help_template(template)
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn each_command_is_listed_once_and_under_its_task() {
        let program = crate::commands::Program::command();
        let help = grouped(program.clone()).render_help().to_string();
        let row = |name: &str| format!("\n  {name} ");
        for command in program.get_subcommands() {
            assert_eq!(help.matches(&row(command.get_name())).count(), 1, "{help}");
        }
        let group = |task| help.split("\n\n").find(|it| it.starts_with(task)).unwrap();
        assert!(group("Predict chatter:").contains(&row("lobes")));
        assert_eq!(group(REST).matches("\n  schema ").count(), 1);
        assert!(
            TASKS
                .iter()
                .flat_map(|task| task.1)
                .all(|it| help.contains(&row(it)))
        );
    }
}
