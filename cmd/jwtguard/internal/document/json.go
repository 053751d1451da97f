package document

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tidwall/gjson"
	"go.yaml.in/yaml/v3"

	"github.com/jwtguard/jwtguard/cmd/jwtguard/internal/display"
	"github.com/jwtguard/jwtguard/internal/claims"
)

func (d *Document) parseJSON() error {
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(d.text), new(json.RawMessage))); ok {
		return fmt.Errorf("line %d is not JSON: %w", 1+strings.Count(d.text[:min(int(syntax.Offset), len(d.text))], "\n"), syntax)
	}
	d.raw = map[*yaml.Node]string{}
	var err error
	d.root = d.nodeOf(gjson.Parse(strings.TrimSpace(d.text)), &err)
	return err
}

func (d *Document) nodeOf(value gjson.Result, fault *error) *yaml.Node {
	n := &yaml.Node{Kind: yaml.ScalarNode, Value: value.Raw}
	switch {
	case value.Type == gjson.String:
		n.Tag, n.Style = "!!str", yaml.DoubleQuotedStyle
		n.Value, _ = claims.Value(value.Raw).Text()
	case value.IsArray():
		n = List().n
		for _, item := range value.ForEach {
			n.Content = append(n.Content, d.nodeOf(item, fault))
		}
	case value.IsObject():
		n = Map().n
		seen := map[string]bool{}
		for key, member := range value.ForEach {
			if seen[key.Str] {
				*fault = fmt.Errorf("an object has the key %q twice; remove one", key.Str)
			}
			seen[key.Str] = true
			n.Content = append(n.Content, d.nodeOf(key, fault), d.nodeOf(member, fault))
		}
	}
	d.raw[n] = value.Raw
	return n
}

// jsonPrinter copies what is unchanged, and lays out the rest as the file does.
type jsonPrinter struct {
	strings.Builder
	raw  map[*yaml.Node]string
	unit string // one level of indentation
	flat bool   // the file is one line
}

func (d *Document) printJSON(root *yaml.Node) string {
	_, second, broken := strings.Cut(d.raw[d.root], "\n")
	second = strings.TrimLeft(second, "\n")
	p := &jsonPrinter{raw: d.raw, flat: !broken, unit: second[:len(second)-len(strings.TrimLeft(second, " \t"))]}
	p.print(root, 0)
	return p.String() + "\n"
}

func (p *jsonPrinter) print(n *yaml.Node, depth int) {
	if raw, ok := p.raw[n]; ok {
		p.WriteString(raw)
		return
	}
	brackets, size := "[]", 1
	switch {
	case n.Kind == yaml.MappingNode:
		brackets, size = "{}", 2
	case n.Kind == yaml.ScalarNode && n.Tag == "!!str":
		p.WriteString(display.Quote(n.Value))
		return
	case n.Kind == yaml.ScalarNode:
		p.WriteString(n.Value)
		return
	}
	p.WriteByte(brackets[0])
	separator := ""
	for entry := range slices.Chunk(n.Content, size) {
		p.WriteString(separator)
		p.newLine(depth + 1)
		if size == 2 {
			p.print(entry[0], 0)
			if p.WriteByte(':'); !p.flat {
				p.WriteByte(' ')
			}
		}
		p.print(entry[size-1], depth+1)
		separator = ","
	}
	if len(n.Content) > 0 {
		p.newLine(depth)
	}
	p.WriteByte(brackets[1])
}

func (p *jsonPrinter) newLine(depth int) {
	if !p.flat {
		p.WriteString("\n" + strings.Repeat(p.unit, depth))
	}
}
