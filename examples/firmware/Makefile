# make qemu     builds the Cortex-M4F image with arm-none-eabi-gcc, and runs it in QEMU
# make simavr   builds the ATmega328P image with avr-gcc, and runs it in simavr
#
# With PREBUILT=1, the Cortex-M4F image links mpcgen's static library in place of compiling the C.

MPCGEN ?= mpcgen
WARNINGS = -Wall -Wextra -Wconversion -Wdouble-promotion -Wshadow -Werror
COMMON = main.c column.c
HEADERS = board.h column.h

QP = build/qp/wood_berry
ARM_CONTROLLER = $(QP)/$(if $(PREBUILT),libwood_berry.a,wood_berry.c)
ARM_FLAGS = -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 -std=c99 -Os -Wpedantic
ARM_IMAGE = build/mps2$(if $(PREBUILT),-prebuilt).elf

# -std=gnu99 keeps the tables in flash. They are larger than this chip's whole RAM.
ANALYTIC = build/analytic/wood_berry
AVR_FLAGS = -mmcu=atmega328p -DF_CPU=16000000UL -std=gnu99 -Os

.PHONY: qemu simavr clean

# -icount lets the emulated clock skip the time spent asleep.
qemu: $(ARM_IMAGE)
	qemu-system-arm -M mps2-an386 -display none -monitor none -serial none -nic none \
	    -icount shift=5,sleep=off -semihosting-config enable=on,target=native -kernel $<

# simavr has no exit status of the program's, so the last line decides.
simavr: build/avr.elf
	simavr -m atmega328p -f 16000000 $< 2>&1 | tee build/avr.log
	grep -q PASS build/avr.log

$(QP)/wood_berry.c: ../wood_berry.py
	"$(MPCGEN)" build $< --target cortex-m4f --max-flash 32K --max-ram 16K --out build/qp

# Every target gives the same C, so any of them serves for a core that mpcgen does not know.
$(ANALYTIC)/wood_berry.c: avr/analytic.py ../wood_berry.py
	"$(MPCGEN)" build $< --target cortex-m4f --out build/analytic

$(ARM_IMAGE): $(QP)/wood_berry.c $(COMMON) $(HEADERS) mps2/startup.c mps2/board.c mps2/memory.ld
	arm-none-eabi-gcc $(ARM_FLAGS) $(WARNINGS) -I. -I$(QP) $(COMMON) mps2/startup.c mps2/board.c \
	    $(ARM_CONTROLLER) -nostartfiles -T mps2/memory.ld -Wl,--gc-sections,-z,noexecstack -o $@

build/avr.elf: $(ANALYTIC)/wood_berry.c $(COMMON) $(HEADERS) avr/board.c
	avr-gcc $(AVR_FLAGS) $(WARNINGS) -I. -I$(ANALYTIC) $(COMMON) avr/board.c $< -o $@

clean:
	rm -rf build
