package authn

import (
	"encoding/base64"
	"unsafe"
)

var strictBase64 = base64.RawURLEncoding.Strict()

// bufferFor returns room to decode the longest of a token's segments.
func bufferFor(segments ...string) []byte {
	longest := 0
	for _, segment := range segments {
		longest = max(longest, len(segment))
	}
	return make([]byte, strictBase64.DecodedLen(longest))
}

// decode accepts one spelling only: no padding, no stray bits, and none of the
// line breaks that encoding/base64 skips.
func decode(buffer []byte, segment string) ([]byte, bool) {
	// The decoder only reads its input, so the string need not be copied.
	n, err := strictBase64.Decode(buffer, unsafe.Slice(unsafe.StringData(segment), len(segment)))
	return buffer[:n], err == nil && strictBase64.EncodedLen(n) == len(segment)
}

// decodeText makes buffer the string's memory, so the caller must not use it again.
func decodeText(buffer []byte, segment string) (string, bool) {
	decoded, ok := decode(buffer, segment)
	return unsafe.String(unsafe.SliceData(decoded), len(decoded)), ok
}
