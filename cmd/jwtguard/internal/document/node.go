package document

import (
	"iter"
	"slices"

	"go.yaml.in/yaml/v3"
)

// Node is a value in a document. It is immutable: an edit returns a new Node that
// shares all it did not touch. The zero Node is a value that is absent.
//
// Aliases and merge keys are followed, and an edit through one changes no other place.
type Node struct{ n *yaml.Node }

// String returns a string.
func String(text string) Node {
	return Node{&yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: text}}
}

// List returns a sequence.
func List(items ...Node) Node {
	list := &yaml.Node{Kind: yaml.SequenceNode}
	for _, item := range items {
		list.Content = append(list.Content, item.n)
	}
	return Node{list}
}

// Map returns an empty mapping.
func Map() Node { return Node{&yaml.Node{Kind: yaml.MappingNode}} }

func resolve(n *yaml.Node) *yaml.Node {
	for n != nil && n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	return n
}

func (v Node) is(kind yaml.Kind) bool { return v.n != nil && resolve(v.n).Kind == kind }

// Exists reports whether v is present and not null.
func (v Node) Exists() bool { return v.n != nil && resolve(v.n).ShortTag() != "!!null" }

// IsMap reports whether v is a mapping.
func (v Node) IsMap() bool { return v.is(yaml.MappingNode) }

// IsList reports whether v is a sequence.
func (v Node) IsList() bool { return v.is(yaml.SequenceNode) }

// Text returns a scalar as it is written, without quotes, or else "".
func (v Node) Text() string {
	if !v.is(yaml.ScalarNode) || !v.Exists() {
		return ""
	}
	return resolve(v.n).Value
}

// Items returns the items of a sequence.
func (v Node) Items() []Node {
	var items []Node
	if v.IsList() {
		for _, item := range resolve(v.n).Content {
			items = append(items, Node{item})
		}
	}
	return items
}

func isMerge(key *yaml.Node) bool { return key.Value == "<<" && key.Style == 0 }

// Members yields a mapping's own members in order, and then those that it merges.
func (v Node) Members() iter.Seq2[string, Node] {
	return func(yield func(string, Node) bool) { v.members(map[string]bool{}, yield) }
}

func (v Node) members(seen map[string]bool, yield func(string, Node) bool) bool {
	if !v.IsMap() {
		return true
	}
	var merged []Node
	for pair := range slices.Chunk(resolve(v.n).Content, 2) {
		name, value := resolve(pair[0]).Value, Node{pair[1]}
		if isMerge(pair[0]) {
			merged = append(append(merged, value), value.Items()...)
		} else if !seen[name] {
			if seen[name] = true; !yield(name, value) {
				return false
			}
		}
	}
	return !slices.ContainsFunc(merged, func(m Node) bool { return !m.members(seen, yield) })
}

// Len returns the number of a mapping's members.
func (v Node) Len() int {
	count := 0
	for range v.Members() {
		count++
	}
	return count
}

// Get returns the value that these names lead to.
func (v Node) Get(names ...string) Node {
	if len(names) == 0 {
		return v
	}
	if i := v.index(names[0]); i >= 0 {
		return Node{resolve(v.n).Content[i+1]}.Get(names[1:]...)
	}
	for name, value := range v.Members() {
		if name == names[0] {
			return value.Get(names[1:]...)
		}
	}
	return Node{}
}

// index returns the place of one of v's own keys, or -1.
func (v Node) index(name string) int {
	if v.IsMap() {
		for i, content := 0, resolve(v.n).Content; i < len(content); i += 2 {
			if resolve(content[i]).Value == name {
				return i
			}
		}
	}
	return -1
}

// With returns the mapping v with a member replaced, or added at the end. If v is
// not a mapping, it starts from an empty one.
func (v Node) With(name string, value Node) Node {
	if v.Get(name).Equal(value) {
		return v
	}
	edited := v.editable()
	if i := v.index(name); i >= 0 {
		edited.Content[i+1] = inPlaceOf(edited.Content[i+1], value.n)
	} else {
		edited.Content = append(edited.Content, String(name).n, inPlaceOf(&yaml.Node{}, value.n))
	}
	return Node{edited}
}

// WithAt is [Node.With] for a member of nested mappings, which it makes as needed.
func (v Node) WithAt(names []string, value Node) Node {
	if len(names) == 0 {
		return value
	}
	return v.With(names[0], v.Get(names[0]).WithAt(names[1:], value))
}

// Without returns v with no member of this name.
func (v Node) Without(name string) Node {
	if v.Get(name).n == nil {
		return v
	}
	edited := v.editable()
	if i := v.index(name); i >= 0 {
		edited.Content = slices.Delete(edited.Content, i, i+2)
	}
	if (Node{edited}).Get(name).n != nil {
		// YAML cannot unset a merged member, so the others are spelled out.
		edited.Content = nil
		for other, value := range v.Members() {
			if other != name {
				edited.Content = append(edited.Content, String(other).n, value.n)
			}
		}
	}
	return Node{edited}
}

func (v Node) editable() *yaml.Node {
	if !v.IsMap() {
		return Map().n
	}
	edited := *resolve(v.n)
	if edited.Content = slices.Clone(edited.Content); len(edited.Content) == 0 {
		edited.Style = 0 // {} says nothing of how its author lays out members
	}
	return &edited
}

// inPlaceOf returns value with what belongs to old's place: its anchor, its
// remark, and in Alias the alias that stood there, which relink may put back.
func inPlaceOf(old, value *yaml.Node) *yaml.Node {
	placed := *resolve(value)
	placed.Anchor, placed.Alias, placed.LineComment = old.Anchor, old.Alias, old.LineComment
	if old.Kind == yaml.AliasNode {
		placed.Alias = old
	}
	return &placed
}

// Equal reports whether v and other hold the same data in the same order.
func (v Node) Equal(other Node) bool { return equal(v.n, other.n) }

func equal(a, b *yaml.Node) bool {
	if a, b = resolve(a), resolve(b); a == b || a == nil || b == nil {
		return a == b
	}
	return a.Kind == b.Kind && a.Value == b.Value && a.ShortTag() == b.ShortTag() && slices.EqualFunc(a.Content, b.Content, equal)
}
