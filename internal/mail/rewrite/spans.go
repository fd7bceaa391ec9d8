package rewrite

import "io"

// A span is a range of the skeleton: an offset and a length. It is an array to keep its JSON short.
type span [2]int64

func (s span) offset() int64 { return s[0] }
func (s span) length() int64 { return s[1] }
func (s span) end() int64    { return s[0] + s[1] }

// spans are ranges of the skeleton that are read one after the other.
type spans []span

// add appends ranges. It joins those that touch, and drops those that are empty.
func (s *spans) add(more ...span) {
	for _, next := range more {
		last := len(*s) - 1
		switch {
		case last >= 0 && (*s)[last].end() == next.offset():
			(*s)[last][1] += next.length()
		case next.length() > 0:
			*s = append(*s, next)
		}
	}
}

func (s spans) size() int64 {
	var total int64
	for _, each := range s {
		total += each.length()
	}
	return total
}

func (s spans) reader(skeleton io.ReaderAt) io.Reader {
	readers := make([]io.Reader, len(s))
	for i, each := range s {
		readers[i] = io.NewSectionReader(skeleton, each.offset(), each.length())
	}
	return io.MultiReader(readers...)
}
