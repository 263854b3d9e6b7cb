//! Names of functions, cut down for a table. The page's appendix and the JSON have all of each.

/// A C++ name can fill a screen.
pub const SITE_WIDTH: usize = 64;

const ANONYMOUS: &str = "(anonymous namespace)::";
/// What may follow a C++ function's parameters.
const QUALIFIERS: [&str; 4] = [" const", " volatile", " &&", " &"];

/// A name of at most about `width` characters. It loses its return type, its template arguments and
/// its parameters, and then its outer scopes, but keeps the function's own name and what follows that.
pub fn shortened(name: &str, width: usize) -> String {
    let length = |text: &str| text.chars().count();
    if length(name) <= width {
        return name.into();
    }
    let (function, place) = name.split_at(name.rfind("+0x").unwrap_or(name.len()));
    let function = outline(&function.replace(ANONYMOUS, ""));
    let mut kept = function.as_str();
    let dots = |kept: &str| if kept.len() < function.len() { "...".len() } else { 0 };
    while dots(kept) + length(kept) + length(place) > width
        && let Some((_, inner)) = kept.split_once("::").filter(|(_, inner)| is_a_name(inner))
    {
        kept = inner;
    }
    let own: String = kept.chars().take(2 * width).collect();
    let [before, after] = [kept.len() < function.len(), own.len() < kept.len()];
    let [before, after] = [before, after].map(|is_cut| if is_cut { "..." } else { "" });
    format!("{before}{own}{after}{place}")
}

/// A lambda or a closure says nothing without the function that it lies in.
fn is_a_name(text: &str) -> bool {
    !text.starts_with('{') && !text.starts_with("operator")
}

/// The name with nothing between its brackets, and with no return type.
fn outline(name: &str) -> String {
    let (mut short, mut depth, mut rest) = (String::new(), 0usize, name);
    // Rust writes `<Type as Trait>::method`, and the type is what tells it from others.
    if let Some((own, method)) = name.strip_prefix('<').and_then(|name| name.rsplit_once(">::")) {
        return format!("{}::{method}", outline(own.split(" as ").next().unwrap_or(own)));
    }
    while let Some(letter) = rest.chars().next() {
        let mut taken = letter.len_utf8();
        if let Some(after) = rest.strip_prefix("operator").filter(|_| depth == 0) {
            // Its symbols are no brackets, and the space in `operator new` ends no return type.
            let stops: &[char] = if after.starts_with(' ') { &['(', '<'] } else { &['('] };
            let end =
                if after.starts_with("()") { 2 } else { after.find(stops).unwrap_or(after.len()) };
            let is_letters = after.starts_with(|c: char| c == '_' || c.is_alphanumeric());
            let symbols =
                after.find(|c: char| c.is_alphanumeric() || c == ' ').filter(|&at| at > 0);
            taken = "operator".len() + if is_letters { 0 } else { end.min(symbols.unwrap_or(end)) };
            // A template's arguments may follow at once, as in `operator()<int>`.
            taken -= usize::from(
                rest[..taken].ends_with('<')
                    && symbols.is_some_and(|at| at < end && !after[at..].starts_with(' ')),
            );
            short += &rest[..taken];
        } else if let Some(word) = QUALIFIERS
            .iter()
            .find(|word| short.ends_with(')') && depth == 0 && rest.starts_with(**word))
        {
            taken = word.len();
        } else if rest.starts_with("->") {
            taken = 2;
        } else if matches!(letter, '<' | '(') {
            depth += 1;
            short.extend((depth == 1 && letter == '(').then_some("()"));
        } else if matches!(letter, '>' | ')') {
            depth = depth.saturating_sub(1);
        } else if depth == 0 && rest.starts_with(" [") {
            break;
        } else if depth == 0 && letter == ' ' && !rest.starts_with(" <") {
            short.clear();
        } else if depth == 0 && letter != ' ' {
            short.push(letter);
        }
        rest = &rest[taken..];
    }
    short
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_name_keeps_the_functions_own() {
        let long = "std::pair<int, std::map<long, char (*)(int)> >";
        for (name, expected) in [
            (
                "void std::vector<T, std::allocator<T> >::_M_realloc_insert<T const&>(T, int const&)+0xca",
                "std::vector::_M_realloc_insert()+0xca",
            ),
            (
                "T (anonymous namespace)::Tree<T>::find(T) const+0x8 in liba.so",
                "Tree::find()+0x8 in liba.so",
            ),
            ("std::ostream& a::operator<< <T>(std::ostream&, T)+0x2", "a::operator<<()+0x2"),
            ("a::Box::operator std::vector<T>() const", "a::Box::operator std::vector()"),
            ("bool a::operator<(T, T)", "a::operator<()"),
            ("a::Pool<T>::operator new[](unsigned long, T)", "a::Pool::operator new[]()"),
            (
                "auto make(T)::{lambda(T)#1}::operator()<T>(T) const",
                "make()::{lambda()#1}::operator()()",
            ),
            ("a::grow(T, T) [clone .cold]+0x4", "a::grow()+0x4"),
            ("<a::List<T> as core::clone::Clone>::clone+0x1c", "a::List::clone+0x1c"),
            (
                "a_rather_long_namespace::and_another_one::Widget<T>::resize(T)+0x10",
                "...Widget::resize()+0x10",
            ),
            ("main+0x10", "main+0x10"),
        ] {
            let name = name.replace("<T", &format!("<{long}")).replace("(T", &format!("({long}"));
            assert_eq!(shortened(&name, 39), expected, "{name}");
        }
    }
}
