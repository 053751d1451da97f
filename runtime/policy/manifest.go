package policy

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jwtguard/jwtguard/internal/textfile"
)

const (
	manifestFormat  = "jwtguard-manifest"
	manifestVersion = 1
)

// Access is how a route treats tokens.
type Access string

// The kinds of access, named after their directives.
const (
	Public   Access = "public"   // no token is read
	Optional Access = "optional" // guests pass, and a token must be valid
	Checked  Access = "check"    // a valid token is required, and the rule must hold
)

// Route is one method and path with its policy.
type Route struct {
	Method string `json:"method"` // never ANY, which is listed as its nine methods
	Path   string `json:"path"`   // Gin's pattern
	Access Access `json:"access"`
	Rule   Rule   `json:"rule"`
	// Tokens lists extra token sources as //jwt:token writes them: "query=NAME" or "websocket".
	Tokens []string `json:"tokens,omitempty"`
	// Handler and Position tell a reader where the route comes from.
	Handler  string `json:"handler,omitempty"`
	Position string `json:"position,omitempty"`
}

// Manifest lists routes and who may call them. As JSON it carries the name and
// version of its format.
type Manifest struct {
	Roles  []string // the declared roles, if any
	Routes []Route
}

type manifestFile struct {
	Format  string   `json:"format"`
	Version int      `json:"version"`
	Roles   []string `json:"roles,omitempty"`
	Routes  []Route  `json:"routes"`
}

// ParseManifest reads a manifest, in UTF-8 or UTF-16. Whatever it does not
// understand is an error, so that nothing is ever enforced in part.
func ParseManifest(data []byte) (Manifest, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return Manifest{}, fmt.Errorf("not a jwtguard manifest: %w", err)
	}
	var m Manifest
	err = m.UnmarshalJSON(text)
	return m, err
}

// MarshalJSON writes the routes in order of path and method, so that equal
// manifests are equal files.
func (m Manifest) MarshalJSON() ([]byte, error) {
	file := manifestFile{Format: manifestFormat, Version: manifestVersion, Roles: m.Roles, Routes: append([]Route{}, m.Routes...)}
	slices.SortStableFunc(file.Routes, func(a, b Route) int {
		return cmp.Or(cmp.Compare(a.Path, b.Path), cmp.Compare(a.Method, b.Method))
	})
	if err := file.validate(); err != nil {
		return nil, err
	}
	return json.Marshal(file)
}

// UnmarshalJSON is [ParseManifest] for UTF-8.
func (m *Manifest) UnmarshalJSON(data []byte) error {
	if err := checkFormat(data); err != nil {
		return err
	}
	var file struct {
		manifestFile
		Routes []json.RawMessage `json:"routes"`
	}
	if err := decodeStrictly(data, &file); err != nil {
		return fmt.Errorf("the manifest is damaged: %w", err)
	}
	if file.Routes == nil {
		return errors.New(`the manifest has no "routes"; write it again with "jwtguard routes -json"`)
	}
	parsed := file.manifestFile
	for i, raw := range file.Routes {
		var route struct {
			Route
			Rule *Rule `json:"rule"`
		}
		if err := decodeStrictly(raw, &route); err != nil {
			return fmt.Errorf("manifest route %d: %w", i+1, err)
		}
		if route.Rule != nil {
			route.Route.Rule = *route.Rule
		} else if route.Access == Checked {
			return fmt.Errorf(`manifest route %d (%s %q) has no "rule"; write "" to admit any valid token`, i+1, route.Method, route.Path)
		}
		parsed.Routes = append(parsed.Routes, route.Route)
	}
	if err := parsed.validate(); err != nil {
		return err
	}
	*m = Manifest{Roles: parsed.Roles, Routes: parsed.Routes}
	return nil
}

func decodeStrictly[T any](data []byte, target *T) error {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	return decoder.Decode(target)
}

func checkFormat(data []byte) error {
	const mend = `write one with "jwtguard routes -json"`
	var head struct {
		Format  string `json:"format"`
		Version int    `json:"version"`
	}
	err := json.Unmarshal(data, &head)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		line := 1 + bytes.Count(data[:min(int(syntax.Offset), len(data))], []byte("\n"))
		return fmt.Errorf("not a jwtguard manifest: line %d is not JSON (%w); %s", line, err, mend)
	}
	switch {
	case head.Format != manifestFormat:
		return fmt.Errorf(`not a jwtguard manifest: it has no "format": %q; %s`, manifestFormat, mend)
	case err != nil || head.Version < 1:
		return fmt.Errorf(`the manifest has no whole-number "version"; %s`, mend)
	case head.Version > manifestVersion:
		return fmt.Errorf("the manifest has version %d, newer than the %d that this jwtguard reads; upgrade jwtguard", head.Version, manifestVersion)
	}
	return nil
}

func (f manifestFile) validate() error {
	for i, route := range f.Routes {
		if err := route.validate(); err != nil {
			return fmt.Errorf("manifest route %d (%s %q): %w", i+1, route.Method, route.Path, err)
		}
	}
	return nil
}

func (r Route) validate() error {
	switch {
	case r.Method == "" || r.Method == "ANY" || strings.ContainsFunc(r.Method, func(c rune) bool { return c < 'A' || c > 'Z' }):
		return errors.New("the method must be one verb in capitals, such as GET")
	case r.Access != Public && r.Access != Optional && r.Access != Checked:
		return fmt.Errorf(`access is %q and must be "public", "optional" or "check"`, r.Access)
	case r.Access != Checked && r.Rule.String() != "":
		return fmt.Errorf(`a route with %s access cannot have a rule; remove it, or set access to "check"`, r.Access)
	}
	for _, source := range r.Tokens {
		if name, ok := strings.CutPrefix(source, "query="); (!ok || name == "") && source != "websocket" {
			return fmt.Errorf(`unknown token source %q; write "query=NAME" or "websocket"`, source)
		}
	}
	return r.Rule.err
}
