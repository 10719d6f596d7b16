//! Turns calls back into the form in which the caller declared their tools.

use std::collections::BTreeMap;

use super::{ByteCounter, Context, Plan, Writer};
use crate::wire::Result;
use crate::wire::conversation::ToolKind;
use crate::wire::event::{Channel, Event};
use crate::wire::json::Text;
use crate::wire::request::tools::unwrap_input;

struct Restorer {
    next: Box<dyn Writer>,
    calls: usize,
    /// The arguments so far of each call that stands for a custom tool's. They can be unwrapped only at the end.
    wrapped: BTreeMap<usize, String>,
    kept: ByteCounter,
}

/// For a caller whose API has no namespaces.
pub fn before(next: Box<dyn Writer>, plan: &Plan) -> Box<dyn Writer> {
    if plan.aliases.is_empty() {
        return next;
    }
    Box::new(Restorer { next, calls: 0, wrapped: BTreeMap::new(), kept: ByteCounter::default() })
}

impl Writer for Restorer {
    fn write(&mut self, event: Event, context: &mut Context) -> Result<()> {
        match event {
            Event::Call { id, mut kind, name } => {
                let number = self.calls;
                self.calls += 1;
                let Some(alias) = context.plan.aliases.get(name) else { return self.next.write(event, context) };
                if alias.is_wrapped {
                    kind = ToolKind::Custom;
                    self.wrapped.insert(number, String::new());
                }
                let name = Text::from_plain(&alias.name);
                return self.next.write(Event::Call { id, kind, name: &name.0 }, context);
            }
            Event::Delta(Channel::Call(number), text) if let Some(arguments) = self.wrapped.get_mut(&number) => {
                arguments.push_str(text);
                return self.kept.add(text.len(), context);
            }
            Event::End(..) => {
                for (number, arguments) in std::mem::take(&mut self.wrapped) {
                    self.next.write_delta(Channel::Call(number), &unwrap_input(Text(arguments.into())).0, context)?;
                }
            }
            _ => {}
        }
        self.next.write(event, context)
    }
}
