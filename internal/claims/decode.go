package claims

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"slices"
	"strings"
	"sync"
)

// Decode fills target as encoding/json would, except that it sees the claims
// that a rule sees: a tagged field matches its exact name only, duplicates do
// not merge, a number fills a string field (a numeric sub, say), and numbers in
// an interface stay exact as json.Number.
func Decode[T any](v Value, target *T) error {
	if target == nil {
		return errors.New("cannot decode claims into a nil pointer")
	}
	var fitted bytes.Buffer
	fitted.Grow(len(v))
	fit(&fitted, v, reflect.TypeFor[T]())
	decoder := json.NewDecoder(&fitted)
	decoder.UseNumber()
	return decoder.Decode(target)
}

// fit writes the part of v that type t should see.
func fit(out *bytes.Buffer, v Value, t reflect.Type) {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	kind := t.Kind()
	switch {
	case reflect.PointerTo(t).Implements(reflect.TypeFor[json.Unmarshaler]()):
		out.WriteString(string(v))
	case kind == reflect.String && v.IsNumber():
		text, _ := v.Text()
		out.WriteString(`"` + text + `"`)
	case kind == reflect.Struct && v.IsObject():
		fitStruct(out, v, fieldsOf(t))
	case kind == reflect.Map && v.IsObject():
		list := listWriter{out: out}
		out.WriteByte('{')
		for name, value := range v.Members {
			list.member(name, value, t.Elem())
		}
		out.WriteByte('}')
	case (kind == reflect.Slice || kind == reflect.Array) && v.IsArray():
		list := listWriter{out: out}
		out.WriteByte('[')
		for item := range v.Items {
			list.separate()
			fit(out, item, t.Elem())
		}
		out.WriteByte(']')
	case kind == reflect.Slice && t.Elem().Kind() == reflect.String && v.IsString():
		// Issuers write a list of one role either way.
		out.WriteString("[" + string(v) + "]")
	default:
		out.WriteString(string(v))
	}
}

func fitStruct(out *bytes.Buffer, v Value, fields []field) {
	type match struct{ exact, folded Value }
	matches := make([]match, len(fields))
	for name, value := range v.Members {
		if i := slices.IndexFunc(fields, func(f field) bool { return f.name == name }); i >= 0 {
			matches[i].exact = value
			continue
		}
		for i, f := range fields {
			// Prefer "role" to "ROLE" for an untagged field Role, in whichever order they come.
			if !f.tagged && strings.EqualFold(f.name, name) && (matches[i].folded == "" || name == strings.ToLower(name)) {
				matches[i].folded = value
			}
		}
	}
	list := listWriter{out: out}
	out.WriteByte('{')
	for i, f := range fields {
		if m := matches[i]; m.exact != "" {
			list.member(f.name, m.exact, f.typ)
		} else if m.folded != "" {
			list.member(f.name, m.folded, f.typ)
		}
	}
	out.WriteByte('}')
}

type listWriter struct {
	out     *bytes.Buffer
	started bool
}

func (w *listWriter) separate() {
	if w.started {
		w.out.WriteByte(',')
	}
	w.started = true
}

func (w *listWriter) member(name string, value Value, t reflect.Type) {
	w.separate()
	quoted, _ := json.Marshal(name) // a string always marshals
	w.out.Write(quoted)
	w.out.WriteByte(':')
	fit(w.out, value, t)
}

type field struct {
	name   string
	tagged bool
	typ    reflect.Type
}

var fieldCache sync.Map // reflect.Type to []field

// fieldsOf lists a struct's JSON fields, with those of embedded structs after
// its own, so that the shallowest of a name wins as it does in encoding/json.
func fieldsOf(t reflect.Type) []field {
	if cached, ok := fieldCache.Load(t); ok {
		return cached.([]field)
	}
	var fields []field
	for queue, i := []reflect.Type{t}, 0; i < len(queue); i++ {
		for f := range queue[i].Fields() {
			tag := f.Tag.Get("json")
			name, _, _ := strings.Cut(tag, ",")
			inner := f.Type
			if inner.Kind() == reflect.Pointer {
				inner = inner.Elem()
			}
			embedded := f.Anonymous && inner.Kind() == reflect.Struct
			switch {
			case tag == "-" || !f.IsExported() && !embedded:
			case embedded && name == "":
				if !slices.Contains(queue, inner) {
					queue = append(queue, inner)
				}
			default:
				found := field{name: name, tagged: name != "", typ: f.Type}
				if name == "" {
					found.name = f.Name
				}
				if !slices.ContainsFunc(fields, func(other field) bool { return other.name == found.name }) {
					fields = append(fields, found)
				}
			}
		}
	}
	fieldCache.Store(t, fields)
	return fields
}
