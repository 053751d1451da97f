package gateway

import (
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/jwtguard/jwtguard/runtime/authn"
)

// checkPath refuses a path that a back end could take for another route than the
// gateway does, by cleaning it, cutting it or decoding it again.
func checkPath(u *url.URL) error {
	if fault := pathFault(u); fault != "" {
		return authn.ErrBadRequest.WithMessage("The path " + fault + ", which servers read in different ways. Send it in its plain form.")
	}
	return nil
}

func pathFault(u *url.URL) string {
	path := u.Path
	switch {
	case !strings.HasPrefix(path, "/"):
		return "does not start with a slash"
	case hasEscape(u.RawPath, "2f"):
		return "has an encoded slash"
	case strings.Contains(path, "//"):
		return "has a doubled slash"
	case strings.Contains(path, `\`):
		return "has a backslash"
	case !utf8.ValidString(path) || strings.ContainsFunc(path, unicode.IsControl):
		return "has a control character or is not UTF-8"
	case hasEscape(path, "2f", "2e", "5c", "3b", "25"):
		return "is encoded twice"
	case strings.Contains(u.RawPath, "#"):
		return "has a #"
	case strings.Contains(path, ";") && strings.Contains(u.EscapedPath(), ";"):
		// Servlet containers drop ";..." from each segment.
		return "has a semicolon that is not written as %3B"
	}
	for segment := range strings.SplitSeq(path, "/") {
		segment, _, _ = strings.Cut(segment, ";")
		if segment = strings.TrimSpace(segment); segment == "." || segment == ".." {
			return "has a dot segment"
		}
	}
	return ""
}

// hasEscape reports whether text has a % followed by one of the hexadecimal pairs.
func hasEscape(text string, pairs ...string) bool {
	for {
		_, rest, found := strings.Cut(text, "%")
		if !found || len(rest) < 2 {
			return false
		}
		for _, pair := range pairs {
			if strings.EqualFold(rest[:2], pair) {
				return true
			}
		}
		text = rest
	}
}
