package storage

import (
	"bufio"
	"io"

	"cmmail/internal/store/blob"
)

// reopenEvery is how many bytes a reopeningFolder reads each time that it opens a blob.
const reopenEvery = 256 << 10

// A reopeningFolder has a blob open only while it reads from it. A file that is open keeps its room
// when it is deleted, so a reader that pauses would keep that room from mail.
type reopeningFolder struct {
	blob.Folder
}

// Read implements [blob.Store].
func (f reopeningFolder) Read(name string) (io.ReadCloser, error) {
	return io.NopCloser(bufio.NewReaderSize(&reopeningReader{folder: f.Folder, name: name}, reopenEvery)), nil
}

type reopeningReader struct {
	folder blob.Folder
	name   string
	offset int64
}

func (r *reopeningReader) Read(p []byte) (int, error) {
	file, err := r.folder.Open(r.name)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	n, err := file.ReadAt(p, r.offset)
	r.offset += int64(n)
	return n, err
}
