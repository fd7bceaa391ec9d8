package storage

import (
	"bytes"
	"encoding/gob"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"cmmail/internal/store/catalog"
)

// rowsFileSize is about how many bytes of rows one file of a backup has.
const rowsFileSize = 1 << 20

// A rowsFile is some rows of one table, exactly as the catalog gave them. It is stored as a gob.
type rowsFile struct {
	Table    string
	Sequence uint64
	Keys     []string
	Values   [][]byte
}

// A rowsWriter saves the tables of a catalog.
type rowsWriter struct {
	archive *archiveWriter
	files   int

	file rowsFile
	size int
}

func (w *rowsWriter) saveTable(tx catalog.Tx, table string) error {
	sequence, err := tx.Sequence(table)
	if err != nil {
		return err
	}
	w.file = rowsFile{Table: table, Sequence: sequence}

	var writeErr error
	readErr := tx.Scan(table, "", "", func(key string, value []byte) bool {
		writeErr = w.add(key, value)
		return writeErr == nil
	})
	if err := errors.Join(readErr, writeErr); err != nil {
		return err
	}
	return w.flush()
}

func (w *rowsWriter) add(key string, value []byte) error {
	w.file.Keys = append(w.file.Keys, key)
	w.file.Values = append(w.file.Values, bytes.Clone(value))
	w.size += len(key) + len(value)
	if w.size < rowsFileSize {
		return nil
	}
	return w.flush()
}

func (w *rowsWriter) flush() error {
	if len(w.file.Keys) == 0 && w.file.Sequence == 0 {
		return nil
	}
	var encoded bytes.Buffer
	if err := gob.NewEncoder(&encoded).Encode(w.file); err != nil {
		return err
	}
	w.file.Keys = nil
	w.file.Values = nil
	w.size = 0
	w.files++
	return w.archive.addFile(fmt.Sprintf("%s/%08d.rows", rowsFolder, w.files), encoded.Bytes())
}

// loadRows fills a catalog from the files of rows in a folder. It deletes each, to save room.
func loadRows(db catalog.Catalog, dir string) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		file, err := readRowsFile(path)
		if err != nil {
			return err
		}
		if err := errors.Join(os.Remove(path), db.Update(file.putInto)); err != nil {
			return err
		}
	}
	return nil
}

func readRowsFile(path string) (rowsFile, error) {
	encoded, err := os.ReadFile(path)
	if err != nil {
		return rowsFile{}, err
	}
	var file rowsFile
	err = gob.NewDecoder(bytes.NewReader(encoded)).Decode(&file)
	if err != nil || len(file.Keys) != len(file.Values) {
		return rowsFile{}, fmt.Errorf("this program cannot read %s in the backup: upgrade it", filepath.Base(path))
	}
	return file, nil
}

func (f rowsFile) putInto(tx catalog.Tx) error {
	for i, key := range f.Keys {
		if err := tx.Put(f.Table, key, f.Values[i]); err != nil {
			return err
		}
	}
	return tx.SetSequence(f.Table, f.Sequence)
}
