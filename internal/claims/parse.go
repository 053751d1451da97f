package claims

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"
)

// ErrTooDeep is wrapped by the error for a payload past the nesting limit.
var ErrTooDeep = errors.New("nested too deeply")

// ParseObject checks that text is one JSON object in UTF-8, nested no deeper
// than maxDepth. Its errors never quote the text.
func ParseObject(text string, maxDepth int) (Value, error) {
	if tooDeep(text, maxDepth) {
		return "", fmt.Errorf("%w: the limit is %d levels", ErrTooDeep, maxDepth)
	}
	object := Value(strings.Trim(text, " \t\r\n"))
	if !object.IsObject() || !utf8.ValidString(text) || !gjson.Valid(text) {
		return "", errors.New("not a JSON object in UTF-8")
	}
	return object, nil
}

func tooDeep(text string, maxDepth int) bool {
	// Counting brackets is far cheaper than parsing, and clears nearly every token.
	if strings.Count(text, "{")+strings.Count(text, "[") <= maxDepth {
		return false
	}
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	for depth := 0; depth <= maxDepth; {
		token, err := decoder.Token()
		if err != nil {
			return false
		}
		switch token {
		case json.Delim('{'), json.Delim('['):
			depth++
		case json.Delim('}'), json.Delim(']'):
			depth--
		}
	}
	return true
}
