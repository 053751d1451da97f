package claims

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Path names a claim, outermost name first.
type Path []string

// ParsePath reads dotted names such as realm_access.roles or org."a.b".level.
func ParsePath(text string) (Path, error) {
	var path Path
	for rest := text; ; {
		var name string
		if strings.HasPrefix(rest, `"`) {
			quoted, err := strconv.QuotedPrefix(rest)
			if err != nil {
				return nil, fmt.Errorf("claim path %s has an unclosed quote or a bad escape", text)
			}
			name, _ = strconv.Unquote(quoted)
			rest = rest[len(quoted):]
		} else {
			end := strings.IndexByte(rest, '.')
			if end < 0 {
				end = len(rest)
			}
			name, rest = rest[:end], rest[end:]
			if strings.Contains(name, "://") {
				return nil, fmt.Errorf("claim path %s would be split at the dots of its URL; put the URL in double quotes", text)
			}
			if strings.ContainsFunc(name, needsQuotes) {
				return nil, fmt.Errorf("the name %q in a claim path needs double quotes around it", name)
			}
		}
		if name == "" || !utf8.ValidString(name) {
			return nil, errors.New("a claim path has an empty or unreadable name; write it like org.level")
		}
		path = append(path, name)
		if rest == "" {
			return path, nil
		}
		var dotted bool
		if rest, dotted = strings.CutPrefix(rest, "."); !dotted {
			return nil, fmt.Errorf("claim path %s needs a dot after the quoted name", text)
		}
	}
}

// String writes the path as [ParsePath] reads it.
func (p Path) String() string {
	names := make([]string, len(p))
	for i, name := range p {
		if name == "" || strings.ContainsFunc(name, needsQuotes) {
			name = strconv.Quote(name)
		}
		names[i] = name
	}
	return strings.Join(names, ".")
}

func needsQuotes(r rune) bool {
	return !unicode.IsLetter(r) && !unicode.IsNumber(r) && !unicode.IsMark(r) && !strings.ContainsRune("_-:$@#", r)
}
