package disk

import (
	"errors"
	"os"
	"syscall"
)

// ErrFloor means that a write was refused because it would leave too little of the disk free.
var ErrFloor = errors.New("the disk is down to store.min_free, and the rest is kept for mail")

// smallShare is the share of a disk's free room, as a divisor, that a file may take whatever the
// floor. A full disk is always near its floor, and a small file should fit all the same.
const smallShare = 100

// A FloorWriter writes to a file, but leaves a floor of free room on the file's disk.
type FloorWriter struct {
	File  *os.File
	Floor int64

	written int64
}

// Write fails with [ErrFloor], and writes nothing, if p does not fit above the floor.
func (w *FloorWriter) Write(p []byte) (int, error) {
	var stat syscall.Statfs_t
	if err := syscall.Fstatfs(int(w.File.Fd()), &stat); err != nil {
		return 0, &os.PathError{Op: "statfs", Path: w.File.Name(), Err: err}
	}
	size := int64(len(p))
	if !fitsAboveFloor(w.written+size, int64(stat.Bavail)*stat.Bsize-size, w.Floor) {
		return 0, ErrFloor
	}
	n, err := w.File.Write(p)
	w.written += int64(n)
	return n, err
}

// fitsAboveFloor reports whether a file may reach a size at which it leaves so many bytes free.
func fitsAboveFloor(size, free, floor int64) bool {
	return free >= floor || size <= free/smallShare
}

// Holds reports whether a file is on the same file system as dir.
func Holds(dir string, file os.FileInfo) bool {
	info, err := os.Stat(dir)
	if err != nil {
		return false
	}
	return info.Sys().(*syscall.Stat_t).Dev == file.Sys().(*syscall.Stat_t).Dev
}
