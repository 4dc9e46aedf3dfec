//! The options of a `<select>`.

use leptos::prelude::*;

/// Options, as value and label, in groups. A group with an empty name has no heading.
#[derive(Debug, Clone, Default)]
pub struct Choices(Vec<(&'static str, Vec<(String, String)>)>);

impl Choices {
    pub fn of<V: Into<String>, L: Into<String>>(options: impl IntoIterator<Item = (V, L)>) -> Self {
        Self::default().group("", options)
    }

    pub fn group<V: Into<String>, L: Into<String>>(
        mut self,
        name: &'static str,
        options: impl IntoIterator<Item = (V, L)>,
    ) -> Self {
        let options: Vec<_> = options.into_iter().map(|(value, label)| (value.into(), label.into())).collect();
        if !options.is_empty() {
            self.0.push((name, options));
        }
        self
    }

    pub(super) fn count(&self) -> usize {
        self.0.iter().map(|(_, options)| options.len()).sum()
    }

    /// A chosen value that is not on offer, such as the id of something deleted, is added, so that saving keeps it.
    pub(super) fn render(mut self, chosen: &str) -> Vec<AnyView> {
        if !chosen.is_empty() && !self.0.iter().flat_map(|(_, options)| options).any(|(value, _)| value == chosen) {
            self = self.group("", [(chosen, chosen)]);
        }
        let groups = self.0.into_iter().map(|(group, options)| {
            let option = |(value, label): (String, String)| {
                view! {
                    <option selected=value == chosen value=value.clone()>
                        {label}
                    </option>
                }
            };
            let options = options.into_iter().map(option).collect_view();
            if group.is_empty() {
                options.into_any()
            } else {
                view! { <optgroup label=group>{options}</optgroup> }.into_any()
            }
        });
        groups.collect()
    }
}
