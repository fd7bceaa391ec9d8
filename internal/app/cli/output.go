package cli

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"
	"unicode"

	"cmmail/storage"
)

// PrintJSON prints one value, indented.
func PrintJSON(value any) error {
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// Printable removes the control characters with which a stranger's text could command the terminal.
// It keeps line feeds and tabs.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' && r != '\t' {
			return -1
		}
		return r
	}, text)
}

// Columns returns a writer that aligns cells separated by tabs. It must be flushed.
func Columns(w io.Writer) *tabwriter.Writer {
	const padding = 2
	return tabwriter.NewWriter(w, 0, 0, padding, ' ', 0)
}

// A Table says how to show items to people.
type Table[T any] struct {
	Head  string         // the columns' titles, separated by tabs
	Row   func(T) string // an item's cells, separated by tabs
	Empty string         // what to say in place of an empty table

	// NeedsStore makes a missing store an error. Without it, a missing store counts as an empty one.
	NeedsStore bool
}

// Print shows the items that list passes to each, as a table or as a JSON array.
// If list fails, the items so far are shown, and the array is left open.
func (t Table[T]) Print(flag JSONFlag, list func(each func(T) error) error) error {
	return t.write(os.Stdout, flag.JSON, list)
}

func (t Table[T]) write(w io.Writer, asJSON bool, list func(each func(T) error) error) error {
	out := bufio.NewWriter(w)
	var err error
	if asJSON {
		err = t.writeJSON(out, list)
	} else {
		err = t.writeText(out, list)
	}
	return errors.Join(err, out.Flush())
}

func (t Table[T]) writeText(w io.Writer, list func(each func(T) error) error) error {
	columns := Columns(w)
	empty := true
	err := list(func(item T) error {
		if empty {
			fmt.Fprintln(columns, t.Head)
			empty = false
		}
		_, err := fmt.Fprintln(columns, t.Row(item))
		return err
	})
	if t.isFailure(err) {
		return errors.Join(err, columns.Flush())
	}

	if empty {
		fmt.Fprintln(w, t.Empty)
	}
	return columns.Flush()
}

// writeJSON writes each item as it comes, on a line of its own, so that a long list takes no memory.
func (t Table[T]) writeJSON(w io.Writer, list func(each func(T) error) error) error {
	empty := true
	err := list(func(item T) error {
		data, err := json.Marshal(item)
		if err != nil {
			return err
		}
		if empty {
			fmt.Fprintf(w, "[%s", data)
			empty = false
		} else {
			fmt.Fprintf(w, ",\n %s", data)
		}
		return nil
	})
	if t.isFailure(err) {
		return err
	}

	if empty {
		fmt.Fprint(w, "[")
	}
	fmt.Fprintln(w, "]")
	return nil
}

func (t Table[T]) isFailure(err error) bool {
	if errors.Is(err, storage.ErrNoStore) {
		return t.NeedsStore
	}
	return err != nil
}
