package wholenode

import (
	"fmt"
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

// failWrites makes this process's writes to an open file fail, by putting a descriptor that
// can only read in the place of the file's own.
func failWrites(path string) error {
	open, err := os.ReadDir("/proc/self/fd")
	if err != nil {
		return err
	}
	for _, entry := range open {
		if target, _ := os.Readlink("/proc/self/fd/" + entry.Name()); target == path {
			fd, _ := strconv.Atoi(entry.Name()) // the folder holds only numbers
			readOnly, err := os.Open(path)
			if err != nil {
				return err
			}
			defer func() { _ = readOnly.Close() }()
			return unix.Dup2(int(readOnly.Fd()), fd)
		}
	}
	return fmt.Errorf("%s is not open", path)
}
