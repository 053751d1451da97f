// Package document edits a JSON or YAML file and keeps the rest of it as it was
// written: the order of keys, comments, anchors, numbers and layout.
package document

import (
	"encoding/json"
	"errors"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/jwtguard/jwtguard/internal/textfile"
)

// Document is a parsed file.
type Document struct {
	text string
	root *yaml.Node
	raw  map[*yaml.Node]string // the text of each node of a JSON file; nil for YAML
}

// Parse reads JSON or YAML, in any encoding that [textfile.Decode] knows.
func Parse(data []byte) (*Document, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, err
	}
	d := &Document{text: string(text)}
	// Damaged JSON is often valid YAML, and must not come back as that.
	if strings.HasPrefix(strings.TrimSpace(d.text), "{") || json.Valid(text) {
		err = d.parseJSON()
	} else {
		d.root, err = parseYAML(d.text)
	}
	return d, err
}

// Root returns the document's value.
func (d *Document) Root() Node { return Node{d.root} }

// Print returns the document with root, an edit of [Document.Root], as its value.
// The text is UTF-8 with \n line ends.
func (d *Document) Print(root Node) (string, error) {
	if root.n == d.root {
		return d.text, nil
	}
	if d.raw != nil {
		return d.printJSON(root.n), nil
	}
	linked := anchors{}.relink(root.n, false)
	// Splicing goes by lines, which a rare layout defeats; so each result is read back.
	for _, write := range []func(*yaml.Node) string{d.spliceYAML, d.rewriteYAML} {
		text := write(linked)
		if again, err := parseYAML(text); err == nil && equal(again, root.n) {
			return text, nil
		}
	}
	return "", errors.New("its YAML cannot be edited without changing other values; convert it to JSON first")
}
