//! Finding the commands in a Markdown page.

const SHELL_LANGUAGES: [&str; 5] = ["", "sh", "bash", "shell", "console"];
/// Inline code is mostly not a command. It counts as one if it starts with one of these, or with a path into one of
/// the folders, and has arguments.
const PROGRAMS: [&str; 12] =
    ["make", "cargo", "rolecall", "rustup", "git", "npm", "npx", "pip", "apt-get", "docker", "curl", "leptosfmt"];
const PROGRAM_FOLDERS: [&str; 4] = ["target/", "scripts/", ".ci/", "./"];

/// Each line of a shell block, without its comment, and each inline command.
pub fn commands(page: &str) -> Vec<String> {
    let mut commands = Vec::new();
    for (index, part) in page.split("```").enumerate() {
        if index % 2 == 0 {
            let spans = part.split('`').skip(1).step_by(2);
            commands.extend(spans.map(|span| span.replace('\n', " ")).filter(|span| is_command(span)));
            continue;
        }
        let (language, block) = part.split_once('\n').unwrap();
        if SHELL_LANGUAGES.contains(&language.trim()) {
            for line in block.replace("\\\n", "").lines() {
                let command = line.split(" #").next().unwrap().trim().trim_start_matches("$ ");
                if !command.is_empty() && !command.starts_with('#') {
                    commands.push(command.to_owned());
                }
            }
        }
    }
    commands
}

fn is_command(span: &str) -> bool {
    let mut words = span.split_whitespace().skip_while(|word| is_assignment(word));
    let (Some(program), Some(_)) = (words.next(), words.next()) else { return false };
    PROGRAMS.contains(&program) || PROGRAM_FOLDERS.iter().any(|folder| program.starts_with(folder))
}

/// Such as `ROLECALL_LOG=info`.
pub fn is_assignment(word: &str) -> bool {
    word.split_once('=').is_some_and(|(name, _)| name.chars().all(|c| c.is_ascii_uppercase() || c == '_'))
}

/// Splits at the spaces that are outside quotes.
pub fn words(command: &str) -> Vec<String> {
    let (mut words, mut quote) = (vec![String::new()], None);
    for character in command.chars() {
        match (character, quote) {
            ('"' | '\'', None) => quote = Some(character),
            (_, Some(open)) if character == open => quote = None,
            (' ', None) => words.push(String::new()),
            _ => words.last_mut().unwrap().push(character),
        }
    }
    words.retain(|word| !word.is_empty());
    words
}

#[test]
fn commands_are_found_in_shell_blocks_and_inline() {
    let page = "Run `make\ndev`, with `npm`, not `if let`.\n\n```sh\n# First:\nunknown tool  # why\n```\n\n\
                ```rust\nlet a = 1;\n```\n\nThen `A=1 scripts/setup test`.";
    assert_eq!(commands(page), ["make dev", "unknown tool", "A=1 scripts/setup test"]);
}
