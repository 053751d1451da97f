package document

import (
	"slices"

	"go.yaml.in/yaml/v3"
)

// anchors holds what each anchor stands for, at one point of the output.
type anchors map[string]*yaml.Node

// relink returns n with every alias meaning what it should. An alias is spelled
// out if only its anchor was edited, or only it; if both were edited alike, it stays.
// copied says that n stands inside an alias that is being spelled out.
func (a anchors) relink(n *yaml.Node, copied bool) *yaml.Node {
	alias := n.Alias // see inPlaceOf
	if n.Kind == yaml.AliasNode {
		alias = n
	} else if copied && n.Anchor != "" {
		alias = &yaml.Node{Kind: yaml.AliasNode, Value: n.Anchor, Alias: n}
	}
	if alias != nil && equal(a[alias.Value], n) {
		return alias
	}
	linked := *resolve(n)
	if alias != nil {
		linked.Anchor, linked.LineComment, copied = "", alias.LineComment, true
	} else if n.Anchor != "" {
		a[n.Anchor] = n
	}
	linked.Content = slices.Clone(linked.Content)
	for i, child := range linked.Content {
		linked.Content[i] = a.relink(child, copied)
	}
	if alias == nil && slices.Equal(linked.Content, n.Content) {
		return n
	}
	return &linked
}
