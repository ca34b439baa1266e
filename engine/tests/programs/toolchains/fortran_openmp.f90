! build: gfortran -O2 -fopenmp
program relax
  implicit none
  real(8) :: grid(40, 40), total
  integer :: i, j, unit
  !$omp parallel do private(i)
  do j = 1, 40
    do i = 1, 40
      grid(i, j) = mod(i * j, 17)
    end do
  end do
  !$omp parallel workshare
  total = sum(grid)
  !$omp end parallel workshare
  open(newunit=unit, file='grid.bin', form='unformatted')
  write(unit) matmul(grid, grid)
  rewind(unit)
  read(unit) grid
  close(unit)
  print '(2f16.2)', total, grid(7, 9)
end program
