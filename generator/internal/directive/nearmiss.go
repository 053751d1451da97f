package directive

import (
	"bytes"
	"go/token"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/jwtguard/jwtguard/generator/internal/diag"
	"github.com/jwtguard/jwtguard/internal/suggest"
)

// MayHold is a quick test that fails only for source that has neither a
// directive nor a near miss.
func MayHold(source []byte) bool {
	// Zero bytes go, so that a file saved as UTF-16 is looked at and reported.
	lower := bytes.ToLower(bytes.ReplaceAll(source, []byte{0}, nil))
	return bytes.Contains(lower, []byte("jwt")) || bytes.Contains(lower, []byte("jtw")) || bytes.Contains(lower, []byte("wjt"))
}

const gap = `[\s\pZ\p{Cf}]*`

// lookalike captures the separator and the name in text that follows a comment's opening.
var lookalike = regexp.MustCompile(`^` + gap + `[@+]?(?i:jwt(?:guard)?|jtw|wjt)(` + gap + `[:：]+` + gap + `|[.;_ -])([A-Za-z]+)`)

// NearMiss reports a line comment that is not a directive and was meant to be
// one. It returns that directive, marked as broken.
func NearMiss(comment string, pos token.Pos, faults *diag.List) (Directive, bool) {
	text := strings.TrimLeft(comment, "/")
	kind, end, ok := meant(text)
	if !ok {
		return Directive{}, false
	}
	head := comment[:len(comment)-len(text)+end]
	fault := "is misspelled"
	switch {
	case strings.Contains(head, "："):
		fault = "has a full-width colon"
	case strings.ContainsFunc(head, unicode.IsSpace):
		fault = "has a space"
	case strings.EqualFold(head, kind.String()):
		fault = "has capitals"
	}
	faults.Fixf(pos, len(head), kind.String(), "%q %s, so it guards nothing; write %q", head, fault, kind.String())
	return Directive{Kind: kind, Pos: pos, Broken: true}, true
}

// InBlock reports the directives in a /* */ comment, and returns them marked as
// broken. Indented examples and commented-out declarations are left alone.
func InBlock(comment string, pos token.Pos, faults *diag.List) []Directive {
	lines := strings.SplitAfter(strings.TrimSuffix(comment[len("/*"):], "*/"), "\n")
	indent := func(line string) int { return len(line) - len(strings.TrimLeft(line, " \t*")) }
	margin := len(comment)
	for i, line := range lines {
		if strings.HasPrefix(line, "func ") || strings.HasPrefix(line, "type ") {
			return nil
		}
		if i > 0 && strings.TrimSpace(line[indent(line):]) != "" {
			margin = min(margin, indent(line))
		}
	}
	var found []Directive
	at := pos + token.Pos(len("/*"))
	for i, line := range lines {
		if kind, _, ok := meant(strings.TrimLeft(line[indent(line):], "/")); ok && (i == 0 || indent(line) == margin) {
			d := Directive{Kind: kind, Pos: at + token.Pos(indent(line)), Broken: true}
			faults.Addf(d.Pos, "a directive in a block comment guards nothing; write %q as a line comment", kind.String())
			found = append(found, d)
		}
		at += token.Pos(len(line))
	}
	return found
}

// meant returns the directive that text was meant to be, and where its name ends.
func meant(text string) (kind Kind, end int, ok bool) {
	match := lookalike.FindStringSubmatchIndex(text)
	if match == nil {
		return Unknown, 0, false
	}
	separator, name, args := text[match[2]:match[3]], text[match[4]:match[5]], text[match[5]:]
	nearest, _ := suggest.Nearest(name, names())
	r, ok := lookup(Kind(nearest))
	if !ok {
		return Unknown, 0, false
	}
	// Only arguments may be stuck to the name: "check(role=a)", but not "check, which".
	words := strings.Fields(args)
	if len(words) > 0 && strings.HasPrefix(args, words[0]) && !strings.Contains(words[0], "=") {
		return Unknown, 0, false
	}
	var trial diag.List
	r.read(args, token.NoPos, token.NoPos, &trial)
	sound := len(trial.Faults) == 0
	technical := slices.ContainsFunc(words[:min(2, len(words))], func(word string) bool {
		return !strings.HasPrefix(word, "//") && (strings.ContainsAny(word, "=>") || word[0] == '/')
	})
	switch {
	case !strings.ContainsAny(separator, ":："): // "jwt.check", but not the prose "jwt check"
		ok = sound && name == nearest && (technical || text[0] != ' ' && separator != " ")
	case technical:
	case strings.ContainsFunc(separator, unicode.IsSpace): // "JWT: " often opens a sentence
		ok = sound && strings.EqualFold(name, nearest) && !isProse(words, sound)
	default:
		ok = !isProse(words, sound)
	}
	return r.kind, match[5], ok
}

var smallWords = strings.Fields("a add also an and are as by can does for from has in is it its may means must need not of on only so than that the this to when which will with")

// isProse judges the words after a directive's name. sound says that they would
// do as its arguments, as any plain words do for //jwt:before and //jwt:roles.
// In doubt it says no, since a dropped check costs more than a reworded comment.
func isProse(words []string, sound bool) bool {
	if remark := slices.IndexFunc(words, func(word string) bool { return strings.HasPrefix(word, "//") }); remark >= 0 {
		words = words[:remark]
	}
	if len(words) == 0 {
		return false
	}
	last, _ := utf8.DecodeLastRuneInString(words[len(words)-1])
	return strings.ContainsRune(".,;:", last) || !sound && (last > unicode.MaxASCII || len(words) > 3) ||
		slices.ContainsFunc(words, func(word string) bool { return slices.Contains(smallWords, word) })
}
