// Package suggest finds the word that a typo was meant to be.
package suggest

import (
	"strings"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
)

// Nearest returns the choice closest to word, ignoring case, if one is close
// enough to be a likely typo. Of equally close choices the first wins.
func Nearest(word string, choices []string) (string, bool) {
	length := utf8.RuneCountInString(word)
	// Two edits cover a swapped pair of letters, but would rewrite a very short word whole.
	best, bound := "", min(max(2, length/3), length-1)+1
	for _, choice := range choices {
		if d := levenshtein.ComputeDistance(strings.ToLower(word), strings.ToLower(choice)); d < bound {
			best, bound = choice, d
		}
	}
	return best, best != ""
}
