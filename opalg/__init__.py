from opalg.operators import *
from opalg.functionals import *
